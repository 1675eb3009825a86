-- The number of agents, which anyone may ask for, is the sum of these rows. There are several so
-- that registrations seldom wait for each other.
CREATE TABLE identity_agent_counts (
  shard integer PRIMARY KEY,
  agents bigint NOT NULL
);

CREATE FUNCTION identity_count_agents() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO identity_agent_counts AS counts SELECT pg_backend_pid() % 16, count(*) FROM added
    ON CONFLICT (shard) DO UPDATE SET agents = counts.agents + excluded.agents;
  RETURN NULL;
END $$;

-- Before the count: this waits for registrations under way, and holds back new ones.
CREATE TRIGGER count_agents AFTER INSERT ON identity_agents REFERENCING NEW TABLE AS added
  FOR EACH STATEMENT EXECUTE FUNCTION identity_count_agents();
INSERT INTO identity_agent_counts SELECT 0, count(*) FROM identity_agents;
