CREATE TABLE ra_monitors (
  id          text COLLATE "C" PRIMARY KEY,  -- its key's RFC 7638 thumbprint
  name        text NOT NULL,
  public_key  bytea NOT NULL,
  -- In certs_keys, for the one monitor that all our instances make up.
  key_id      text,
  enrolled_at timestamptz NOT NULL,
  retired_at  timestamptz
);
CREATE UNIQUE INDEX ra_monitors_built_in ON ra_monitors ((true)) WHERE key_id IS NOT NULL;

-- Each monitor's latest word on each part of an agent. A report must be newer to be heard.
CREATE TABLE ra_monitor_votes (
  registration_id uuid REFERENCES ra_registrations,
  record_type     text,
  monitor_id      text COLLATE "C" REFERENCES ra_monitors,
  reported_at     timestamptz NOT NULL,
  received_at     timestamptz NOT NULL,
  report          text NOT NULL,
  -- The registry has since seen that part right.
  refuted         boolean NOT NULL DEFAULT false,
  PRIMARY KEY (registration_id, record_type, monitor_id)
);

-- Agents that the registry keeps looking at: suspended ones, and those whose domain is gone.
CREATE TABLE ra_monitor_cases (
  registration_id uuid PRIMARY KEY REFERENCES ra_registrations,
  seen_wrong_at   timestamptz NOT NULL,
  domain_lost_at  timestamptz  -- when the loss will have lasted
);

-- Hosts whose next write of records must trust the zone rather than the ledger.
CREATE TABLE ra_monitor_repairs (
  fqdn     text PRIMARY KEY,
  asked_at timestamptz NOT NULL
);

-- How far the built-in monitor has come through each sixteenth of the hosts, by their hash.
CREATE TABLE ra_monitor_lanes (
  lane          text PRIMARY KEY,
  round_start   timestamptz NOT NULL,
  checked_until text NOT NULL
);
CREATE INDEX ra_registrations_monitored ON ra_registrations ((md5(fqdn) COLLATE "C"))
  WHERE state IN ('ACTIVE', 'DEPRECATED', 'SUSPENDED');

CREATE TABLE ra_monitor_feed (
  sequence_number bigint PRIMARY KEY,
  report          text NOT NULL
);
