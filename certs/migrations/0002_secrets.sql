-- Secrets that are no keys of ours, such as OAuth tokens.
CREATE TABLE certs_secrets (
  id text PRIMARY KEY,
  master_key_id text NOT NULL,
  wrapped bytea NOT NULL  -- under AES-256-GCM: nonce, ciphertext, tag
);
