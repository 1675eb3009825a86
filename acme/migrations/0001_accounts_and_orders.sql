CREATE TABLE acme_accounts (
  directory_url text PRIMARY KEY,
  url text,                           -- null until the CA knows the key
  contacts text NOT NULL DEFAULT '',  -- as last told to the CA, in JSON
  key_id text NOT NULL,
  key_created_at timestamptz NOT NULL,
  next_key_id text                    -- set from before a key change until it is known to be done
);

CREATE TABLE acme_orders (
  key text PRIMARY KEY,
  host text NOT NULL,
  directory_url text NOT NULL,
  account_url text NOT NULL,
  url text NOT NULL,
  finalize_url text NOT NULL,
  -- These three are null if the CA needed no proof.
  authorization_url text,
  txt_value text,
  thumbprint text,                          -- of the account key that txt_value depends on
  answered boolean NOT NULL DEFAULT false,  -- set before the challenge is answered
  subject_key text,                         -- SHA-256 of the CSR's key; set before it is sent
  chain text,
  created_at timestamptz NOT NULL
);

-- A CA may hand the same order to several callers, but only one can have its certificate.
CREATE UNIQUE INDEX acme_orders_one_finalizer ON acme_orders (url) WHERE subject_key IS NOT NULL;

-- Which instance may talk to a CA that takes one request at a time.
CREATE UNLOGGED TABLE acme_turns (
  directory_url text PRIMARY KEY,
  holder text,
  waiter text,
  held_until timestamptz NOT NULL
);
