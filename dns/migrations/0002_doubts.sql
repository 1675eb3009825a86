-- Values of an update whose end nobody saw: it timed out, or its instance died or froze. It may
-- land until `until`, undoing later ones, so then the values are written or removed once more.
CREATE TABLE dns_doubts (
  owner text COLLATE "C" NOT NULL,
  name text COLLATE "C" NOT NULL,
  type text NOT NULL,
  value_sha256 bytea NOT NULL,
  value bytea NOT NULL,
  ttl integer NOT NULL,
  until timestamptz NOT NULL,
  PRIMARY KEY (owner, name, type, value_sha256)
);
