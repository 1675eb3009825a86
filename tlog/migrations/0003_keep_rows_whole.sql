-- Before PostgreSQL compresses a MAIN column, it moves every EXTENDED one out of the row. So all
-- must be MAIN, or each hash and name of an entry becomes a row of the TOAST table.
CREATE OR REPLACE FUNCTION tlog_compress_leaves(name regclass) RETURNS void LANGUAGE plpgsql AS $$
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
