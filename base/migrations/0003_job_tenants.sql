-- Whom the job works for: the last tenant that asked for it.
ALTER TABLE base_jobs ADD tenant text NOT NULL DEFAULT '';

CREATE INDEX base_jobs_lines ON base_jobs (tenant, kind, run_at);
