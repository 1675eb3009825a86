ALTER TABLE acme_accounts
  ADD trusted_roots text,  -- as last configured, to reach the CA once it has left the list
  ADD refused_uri_at timestamptz;  -- when it last refused a CSR for a URI name

ALTER TABLE acme_orders
  ADD answer_taken boolean NOT NULL DEFAULT false,  -- set once the CA is known to have the answer
  ADD served_at timestamptz,                        -- when the caller first saw the value served
  ADD asked_at timestamptz;                         -- when the CA was set its present work

-- The CA that issued each certificate.
CREATE TABLE acme_certificates (
  fingerprint bytea PRIMARY KEY,
  directory_url text NOT NULL,
  guessed boolean NOT NULL DEFAULT false  -- for one from before this table
);

-- What a caller wants, whichever CA has its order.
CREATE TABLE acme_requests (
  key text PRIMARY KEY,
  host text NOT NULL,
  csr bytea NOT NULL,                    -- DER; these two may be empty
  replaces bytea NOT NULL,
  refusals jsonb NOT NULL DEFAULT '{}',  -- [code, message] of each CA that has refused for good
  troubled_since timestamptz,            -- while its order's CA keeps it waiting
  awaits text                            -- the rate limit at which a renewal is first in line
);
CREATE INDEX acme_requests_awaits ON acme_requests (awaits) WHERE awaits IS NOT NULL;

-- What no instance may ask of a CA for now. A row outlasts its time, until the CA has shown that
-- the limit is over.
CREATE TABLE acme_holds (
  directory_url text,
  scope text,  -- empty for the account, a host, or *.DOMAIN for it and all below it
  kind text,   -- the step that met a rate limit, or 'failure' for failed validations
  message text NOT NULL,
  since timestamptz NOT NULL,
  until timestamptz NOT NULL,
  strikes integer NOT NULL,
  spares_renewals boolean NOT NULL,
  passes integer NOT NULL DEFAULT 0,  -- since it ended
  yielding_since timestamptz,         -- to renewals that have yet to come; on the database's clock
  PRIMARY KEY (directory_url, scope, kind)
);
