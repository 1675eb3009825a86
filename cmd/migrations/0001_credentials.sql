-- The master keys that each running instance has loaded. A crash leaves the row behind.
CREATE TABLE cmd_instances (
  ra_id text PRIMARY KEY,
  master_key_id text NOT NULL,
  other_master_key_ids text NOT NULL,  -- separated by spaces
  loaded_at timestamptz NOT NULL
);

-- When each TSIG key was first configured.
CREATE TABLE cmd_tsig_keys (
  zone text,
  name text,
  -- The secret's SHA-256, wrapped under the master key so that no guess can be tried against it.
  wrapped_digest bytea NOT NULL,
  first_seen_at timestamptz NOT NULL,
  PRIMARY KEY (zone, name)
);
