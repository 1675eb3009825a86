-- Since when each card or schema of a host's agents has answered 404 or 410.
CREATE TABLE ra_monitor_absences (
  fqdn    text NOT NULL,
  subject text NOT NULL,  -- a registration's id and a URL
  since   timestamptz NOT NULL
);
CREATE INDEX ra_monitor_absences_host ON ra_monitor_absences (fqdn);
