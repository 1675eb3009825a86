-- One row for each value that an owner wants in a managed zone, or has yet to take out.
CREATE TABLE dns_ledger (
  owner text COLLATE "C" NOT NULL,
  name text COLLATE "C" NOT NULL,
  type text NOT NULL,
  -- A value can be longer than an index entry may be.
  value_sha256 bytea NOT NULL,
  value bytea NOT NULL,
  ttl integer NOT NULL,
  -- writing, removing: ours, and perhaps in the zone. written: ours, and in the zone.
  -- found: put there by the zone's owner, so never ours to delete.
  state text NOT NULL CHECK (state IN ('writing', 'written', 'found', 'removing')),
  -- Until then no other owner changes the values of this name and type.
  busy_until timestamptz,
  PRIMARY KEY (owner, name, type, value_sha256)
);

CREATE INDEX dns_ledger_by_name ON dns_ledger (name);
