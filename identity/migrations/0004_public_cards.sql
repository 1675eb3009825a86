CREATE INDEX identity_public_agents ON identity_agents (position)
  WHERE admitted_at IS NOT NULL AND profile @> '{"discovery": {"public": true}}';
