-- What the clock said when run_at was chosen. If that lies in the future, the clock has gone back
-- since, and run_at is no longer to be waited for.
ALTER TABLE base_jobs ADD planned_at timestamptz;

CREATE INDEX base_jobs_planned ON base_jobs (planned_at);
