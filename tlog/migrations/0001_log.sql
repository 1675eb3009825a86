-- One row. Whoever holds its lock is the sequencer.
CREATE TABLE tlog_state (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  -- Rises with every change to a key, so that a check made outside the lock can be seen to hold.
  keys_version bigint NOT NULL DEFAULT 0,
  partitioned_until bigint NOT NULL DEFAULT 0
);
INSERT INTO tlog_state DEFAULT VALUES;

CREATE TABLE tlog_key_sets (
  tree_version bigint PRIMARY KEY,
  log_key_id text NOT NULL,
  badge_key_id text NOT NULL,
  document text NOT NULL
);

CREATE TABLE tlog_producers (
  ra_id text COLLATE "C" PRIMARY KEY,
  registrar_id text NOT NULL
);

CREATE TABLE tlog_producer_keys (
  key_id text COLLATE "C" PRIMARY KEY,
  ra_id text COLLATE "C" NOT NULL REFERENCES tlog_producers,
  public_key bytea NOT NULL,
  metadata text NOT NULL DEFAULT '{}',
  created_at timestamptz NOT NULL,
  valid_from timestamptz NOT NULL,
  expires_at timestamptz NOT NULL,
  revoked_at timestamptz,
  revocation_reason text,
  signatures bigint NOT NULL DEFAULT 0,
  last_used_at timestamptz
);
CREATE INDEX ON tlog_producer_keys (ra_id, key_id);

CREATE TABLE tlog_entries (
  sequence_number bigint PRIMARY KEY,
  log_id uuid NOT NULL,
  agent_id uuid,
  leaf_hash bytea NOT NULL,
  event_hash bytea NOT NULL,
  ra_id text COLLATE "C" NOT NULL,
  registrar_id text COLLATE "C" NOT NULL,
  producer_key_id text COLLATE "C" NOT NULL,
  short_name text COLLATE "C",
  ans_name text COLLATE "C",
  host text COLLATE "C",
  leaf bytea NOT NULL
) PARTITION BY RANGE (sequence_number);
CREATE INDEX ON tlog_entries (leaf_hash);
CREATE INDEX ON tlog_entries (agent_id, sequence_number);
CREATE INDEX ON tlog_entries (short_name, sequence_number);
CREATE INDEX ON tlog_entries (ans_name, sequence_number);
CREATE INDEX ON tlog_entries (host, sequence_number);
CREATE INDEX ON tlog_entries (ra_id, sequence_number);
CREATE INDEX ON tlog_entries (producer_key_id, sequence_number);

-- The hashes of the nodes that end with each leaf, joined, from level 0 up: two a row on average.
CREATE TABLE tlog_hashes (
  sequence_number bigint PRIMARY KEY,
  hashes bytea NOT NULL
) PARTITION BY RANGE (sequence_number);

CREATE TABLE tlog_heads (
  tree_size bigint PRIMARY KEY,
  batch_id bigint NOT NULL,
  tree_version bigint NOT NULL,
  signed_at timestamptz NOT NULL,
  previous_size bigint NOT NULL,
  root_hash bytea NOT NULL,
  previous_root_hash bytea NOT NULL,
  kid text NOT NULL,
  signature text NOT NULL,
  root_signature text NOT NULL,
  note_signature bytea NOT NULL,
  ct_signature bytea NOT NULL
) PARTITION BY RANGE (tree_size);
CREATE INDEX ON tlog_heads (batch_id);
CREATE INDEX ON tlog_heads (signed_at);

CREATE FUNCTION tlog_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE EXCEPTION '% is sealed: % is refused', TG_TABLE_NAME, TG_OP;
END $$;

CREATE FUNCTION tlog_seal_table(name text, operations text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('CREATE TRIGGER sealed BEFORE %s ON %I EXECUTE FUNCTION tlog_refuse_change()',
                 operations, name);
END $$;

SELECT tlog_seal_table(name, 'UPDATE OR DELETE OR TRUNCATE')
FROM unnest(ARRAY['tlog_entries', 'tlog_hashes', 'tlog_heads', 'tlog_key_sets', 'tlog_producers'])
  AS name;
SELECT tlog_seal_table('tlog_producer_keys', 'DELETE OR TRUNCATE');

-- Partitions are made apart and then attached, which does not wait for readers.
CREATE FUNCTION tlog_add_partitions(entries bigint) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  low bigint := (SELECT partitioned_until FROM tlog_state);
  parent text;
  part text;
BEGIN
  FOREACH parent IN ARRAY ARRAY['tlog_entries', 'tlog_hashes', 'tlog_heads'] LOOP
    part := parent || '_' || low;
    -- The target keeps leaves of usual size in the row, and spares the time to compress them.
    EXECUTE format('CREATE TABLE %I (LIKE %I) WITH (toast_tuple_target = 8160)', part, parent);
    PERFORM tlog_seal_table(part, 'UPDATE OR DELETE OR TRUNCATE');
    EXECUTE format('ALTER TABLE %I ATTACH PARTITION %I FOR VALUES FROM (%s) TO (%s)',
                   parent, part, low, low + entries);
  END LOOP;
  -- No index can be unique across partitions; there the sequencer's own look-up decides.
  EXECUTE format('CREATE UNIQUE INDEX ON %I (log_id)', 'tlog_entries_' || low);
  UPDATE tlog_state SET partitioned_until = low + entries;
  RETURN low + entries;
END $$;
