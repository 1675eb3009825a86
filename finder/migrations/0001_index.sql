-- All of this can be made again from the logs.

-- How far each log has been read.
CREATE TABLE finder_logs (
  name text PRIMARY KEY,
  size bigint NOT NULL DEFAULT 0,
  frontier bytea NOT NULL DEFAULT '',
  -- When it was last read to its end. Until then, its listings may be of agents that have ended.
  checked_at timestamptz
);

CREATE TABLE finder_listings (
  agent text COLLATE "C" NOT NULL,  -- the log's name, a slash and the agent's id
  type text COLLATE "C" NOT NULL,
  log text NOT NULL,
  producer_key_id text NOT NULL,
  expires_at timestamptz NOT NULL,
  words tsvector NOT NULL,
  -- Facet values: each as "field:folded value", and at the same place as it was spelt.
  labels text[] COLLATE "C" NOT NULL,
  spellings text[] COLLATE "C" NOT NULL,
  entry text NOT NULL,
  PRIMARY KEY (agent, type)
);
-- Every search reads the whole pending list, so it is kept short.
CREATE INDEX finder_words ON finder_listings USING gin (words) WITH (gin_pending_list_limit = 256);
