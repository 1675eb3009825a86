-- Every key that an agent has ever had, so that a replaced one cannot come back.
CREATE TABLE identity_agent_keys (
  public_key bytea PRIMARY KEY
);

CREATE TABLE identity_agents (
  id text PRIMARY KEY,
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  name text NOT NULL,
  public_key bytea NOT NULL UNIQUE,
  registered_at timestamptz NOT NULL,
  owner text,
  admitted_at timestamptz,
  challenge text,
  challenge_expires_at timestamptz,
  profile jsonb NOT NULL DEFAULT '{}',
  card_version bigint NOT NULL DEFAULT 1,
  -- The newest version that the agent has fetched, and the oldest that an operator accepts.
  delivered_version bigint NOT NULL DEFAULT 0,
  required_version bigint NOT NULL DEFAULT 0,
  registration_id text,
  heartbeat_at timestamptz
);
CREATE INDEX ON identity_agents (owner, position) WHERE owner IS NOT NULL;
CREATE INDEX ON identity_agents ((profile ->> 'persona_template_id')) WHERE owner IS NOT NULL;

-- Each agent's newest certified card and bundle.
CREATE TABLE identity_cards (
  agent_id text PRIMARY KEY REFERENCES identity_agents,
  card_version bigint NOT NULL,
  key_id text NOT NULL,
  issued_at timestamptz NOT NULL,
  renew_at timestamptz NOT NULL,
  card text NOT NULL,
  bundle text NOT NULL
);

CREATE TABLE identity_history (
  position bigint GENERATED ALWAYS AS IDENTITY,
  agent_id text NOT NULL REFERENCES identity_agents,
  at timestamptz NOT NULL,
  caller text NOT NULL,
  event text NOT NULL,
  card_version bigint NOT NULL,
  detail jsonb NOT NULL,
  PRIMARY KEY (agent_id, position)
);

CREATE TABLE identity_nonces (
  agent_id text NOT NULL,
  nonce text NOT NULL,
  signed_at timestamptz NOT NULL,
  PRIMARY KEY (agent_id, nonce)
);
CREATE INDEX ON identity_nonces (signed_at);

CREATE TABLE identity_personas (
  id text PRIMARY KEY,
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  owner text,  -- none for a built-in template
  persona jsonb NOT NULL,
  review_status text NOT NULL CHECK (review_status IN ('pending', 'approved', 'rejected')),
  reviewed_by text,
  reviewed_at timestamptz
);
INSERT INTO identity_personas (id, review_status, persona) VALUES
  ('persona_concierge_v1', 'approved',
   '{"inspiration": {"kind": "archetype", "reference": "a hotel concierge", "note": ""},
     "voice": {"tone_tags": ["warm", "courteous", "brief"], "catchphrases": []}}'),
  ('persona_engineer_v1', 'approved',
   '{"inspiration": {"kind": "archetype", "reference": "a careful engineer", "note": ""},
     "voice": {"tone_tags": ["precise", "plain", "calm"], "catchphrases": []}}'),
  ('persona_tutor_v1', 'approved',
   '{"inspiration": {"kind": "archetype", "reference": "a patient tutor", "note": ""},
     "voice": {"tone_tags": ["encouraging", "step by step"], "catchphrases": []}}');

CREATE TABLE identity_platform_keys (
  key_id text PRIMARY KEY,
  position bigint GENERATED ALWAYS AS IDENTITY,
  stored_key_id text NOT NULL,
  public_key bytea NOT NULL,
  -- An active key signs, a retired one only verifies.
  status text NOT NULL CHECK (status IN ('active', 'retired', 'revoked')),
  created_at timestamptz NOT NULL
);
CREATE UNIQUE INDEX ON identity_platform_keys (status) WHERE status = 'active';
