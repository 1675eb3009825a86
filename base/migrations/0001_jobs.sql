CREATE TABLE base_jobs (
  kind         text NOT NULL,
  key          text NOT NULL,
  run_at       timestamptz NOT NULL,
  -- The soonest time asked for since the job was last claimed, so that no request is lost.
  again_at     timestamptz,
  leased_by    text,
  -- By the database's clock, which all instances share.
  leased_until timestamptz NOT NULL DEFAULT '-infinity',
  failures     int NOT NULL DEFAULT 0,
  last_error   text NOT NULL DEFAULT '',
  PRIMARY KEY (kind, key)
) WITH (fillfactor = 70, autovacuum_vacuum_scale_factor = 0.02);

CREATE INDEX base_jobs_due ON base_jobs (run_at);
