-- A usual leaf fills just over half a page, so compressing it saves most of the log's space.
-- Before PostgreSQL compresses a MAIN column, it moves every EXTENDED one out of the row. So all
-- must be MAIN, or each hash and name of an entry becomes a row of the TOAST table.
CREATE FUNCTION tlog_compress_leaves(name regclass) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  movable text;
BEGIN
  FOR movable IN SELECT attname FROM pg_attribute WHERE attrelid = name AND attstorage = 'x' LOOP
    EXECUTE format('ALTER TABLE ONLY %s ALTER %I SET STORAGE MAIN', name, movable);
  END LOOP;
  EXECUTE format('ALTER TABLE ONLY %s RESET (toast_tuple_target)', name);
  BEGIN
    EXECUTE format('ALTER TABLE ONLY %s ALTER leaf SET COMPRESSION lz4', name);
  EXCEPTION WHEN feature_not_supported THEN
    NULL;  -- a server built without LZ4 uses its own method
  END;
END $$;

SELECT tlog_compress_leaves(inhrelid) FROM pg_inherits WHERE inhparent = 'tlog_entries'::regclass;

-- Partitions are made apart and then attached, which does not wait for readers.
CREATE OR REPLACE FUNCTION tlog_add_partitions(entries bigint) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  low bigint := (SELECT partitioned_until FROM tlog_state);
  parent text;
  part text;
BEGIN
  FOREACH parent IN ARRAY ARRAY['tlog_entries', 'tlog_hashes', 'tlog_heads'] LOOP
    part := parent || '_' || low;
    EXECUTE format('CREATE TABLE %I (LIKE %I) WITH (toast_tuple_target = 8160)', part, parent);
    IF parent = 'tlog_entries' THEN
      PERFORM tlog_compress_leaves(part::regclass);
    END IF;
    PERFORM tlog_seal_table(part, 'UPDATE OR DELETE OR TRUNCATE');
    EXECUTE format('ALTER TABLE %I ATTACH PARTITION %I FOR VALUES FROM (%s) TO (%s)',
                   parent, part, low, low + entries);
  END LOOP;
  -- No index can be unique across partitions; there the sequencer's own look-up decides.
  EXECUTE format('CREATE UNIQUE INDEX ON %I (log_id)', 'tlog_entries_' || low);
  UPDATE tlog_state SET partitioned_until = low + entries;
  RETURN low + entries;
END $$;
