-- The registry's own keys. One with no wrapped form lives in the PKCS#11 token, under its id.
CREATE TABLE certs_keys (
  id text PRIMARY KEY,
  purpose text NOT NULL,
  public_key bytea NOT NULL UNIQUE,  -- SubjectPublicKeyInfo
  master_key_id text,
  wrapped bytea,                     -- PKCS#8 under AES-256-GCM: nonce, ciphertext, tag
  created_at timestamptz NOT NULL,
  CHECK ((master_key_id IS NULL) = (wrapped IS NULL))
);
