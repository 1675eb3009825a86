CREATE TABLE ra_providers (
  id                 text PRIMARY KEY,
  name               text NOT NULL,
  organization       text NOT NULL CHECK (organization IN ('unchecked', 'approved', 'waived')),
  -- Who approved or waived the check, and on what grounds.
  organization_by    text NOT NULL,
  organization_note  text NOT NULL,
  signed_revocations boolean NOT NULL,
  created_at         timestamptz NOT NULL
);
-- Names are unique ignoring case, and hold the id.
CREATE UNIQUE INDEX ra_providers_id ON ra_providers (lower(id));

CREATE TABLE ra_api_keys (
  id            text PRIMARY KEY,
  provider_id   text REFERENCES ra_providers,  -- NULL for an operator
  secret_sha256 bytea NOT NULL,
  label         text NOT NULL,
  created_at    timestamptz NOT NULL,
  expires_at    timestamptz
);

CREATE TABLE ra_grants (
  subtree     text PRIMARY KEY,
  provider_id text NOT NULL REFERENCES ra_providers,
  created_at  timestamptz NOT NULL
);

CREATE TABLE ra_signing_keys (
  provider_id text REFERENCES ra_providers,
  kid         text,
  public_key  bytea NOT NULL,
  created_at  timestamptz NOT NULL,
  retired_at  timestamptz,
  PRIMARY KEY (provider_id, kid)
);
