-- Roots and intermediates. Rows are never deleted.
CREATE TABLE ca_issuers (
  id text PRIMARY KEY,
  parent_id text REFERENCES ca_issuers DEFERRABLE INITIALLY DEFERRED,  -- NULL for a root
  certificate bytea NOT NULL,
  key_id text,                     -- NULL if someone else holds the key
  cross_certificate bytea,         -- this root, as certified by the one before it
  cross_issuer_id text REFERENCES ca_issuers DEFERRABLE INITIALLY DEFERRED,
  revoked_at timestamptz,
  position integer NOT NULL        -- oldest first
);

-- One row, written by the first initialization.
CREATE TABLE ca_state (
  singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
  version uuid NOT NULL,           -- new with each change to this table or to ca_issuers
  active_id text NOT NULL REFERENCES ca_issuers,
  next_id text REFERENCES ca_issuers,      -- set from "start" to "switch"
  previous_id text REFERENCES ca_issuers,  -- set from "switch" to "finish"
  phase_since timestamptz NOT NULL,
  csr_key_id text,                 -- a key that waits for its certificate
  bundle_key_id text NOT NULL,
  bundle_keys text NOT NULL,       -- the bundle's "keys" member
  CHECK (next_id IS NULL OR previous_id IS NULL)
);

-- Locking an owner's row orders its issuance against its holds and its revocation.
CREATE TABLE ca_owners (
  owner text PRIMARY KEY,
  standing text NOT NULL CHECK (standing IN ('good', 'held', 'revoked'))
);

-- Everything that our issuers have signed or are about to. CA certificates have no owner.
-- issuer_id is no foreign key, so that issuance does not queue for the issuer's row.
CREATE TABLE ca_certificates (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  serial bytea NOT NULL,           -- big-endian, without leading zeros
  issuer_id text NOT NULL,
  request_key text UNIQUE,
  owner text,
  provider_id text,
  ra_id text,
  host text,
  key_sha256 bytea,
  not_before timestamptz NOT NULL,
  not_after timestamptz NOT NULL,
  to_be_signed bytea,
  certificate bytea,
  revoked_at timestamptz,
  reason smallint,                 -- CRLReason; 6 is a hold
  UNIQUE (serial, issuer_id),
  CHECK ((to_be_signed IS NULL) <> (certificate IS NULL)),
  CHECK ((revoked_at IS NULL) = (reason IS NULL))
);
CREATE INDEX ca_certificates_owner ON ca_certificates (owner);
CREATE INDEX ca_certificates_host ON ca_certificates (host, id);
CREATE INDEX ca_certificates_provider ON ca_certificates (provider_id, id);
CREATE INDEX ca_certificates_ra ON ca_certificates (ra_id, id);
CREATE INDEX ca_certificates_issuer ON ca_certificates (issuer_id, not_after);
CREATE INDEX ca_certificates_revoked ON ca_certificates (issuer_id, not_after)
  INCLUDE (serial, revoked_at, reason) WHERE revoked_at IS NOT NULL;

-- The newest signed CRL of each issuer ("crl/<id>") and the trust bundle ("bundle").
CREATE TABLE ca_documents (
  name text PRIMARY KEY,
  number bigint NOT NULL,
  issued_at timestamptz NOT NULL,
  expires_at timestamptz NOT NULL,
  content bytea NOT NULL
);
-- A large CRL is mostly random serials, and compressing them would only delay it.
ALTER TABLE ca_documents ALTER content SET STORAGE EXTERNAL;

-- Changes that a document does not show yet. Each transaction has its own row, so none waits.
CREATE TABLE ca_document_changes (
  name text NOT NULL,
  transaction_id xid8 NOT NULL DEFAULT pg_current_xact_id(),
  PRIMARY KEY (name, transaction_id)
);
