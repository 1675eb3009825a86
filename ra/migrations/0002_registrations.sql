CREATE TABLE ra_registrations (
  id              uuid PRIMARY KEY,
  position        bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  provider_id     text NOT NULL REFERENCES ra_providers,
  fqdn            text NOT NULL,
  version         text NOT NULL,
  ans_name        text NOT NULL,
  profile         json NOT NULL,
  idempotency_key text,
  request_sha256  bytea NOT NULL,
  created_at      timestamptz NOT NULL,

  state           text NOT NULL,
  revision        bigint NOT NULL DEFAULT 0,
  -- When the present state times out: the deadline, or the grace or remediation period.
  due_at          timestamptz,
  activated_at    timestamptz,
  findings        json NOT NULL DEFAULT '{}',
  -- Why it failed or was revoked; in PENDING_SEAL, why it is about to be.
  cause_code      text NOT NULL DEFAULT '',
  cause_message   text NOT NULL DEFAULT '',
  deferred_event  text,
  waiting_for     text NOT NULL DEFAULT '',
  waiting_detail  text NOT NULL DEFAULT '',
  log_id          uuid,

  -- A name is held within its provider from submission, and against all from validation. One
  -- that never became active is free again.
  held  boolean GENERATED ALWAYS AS (activated_at IS NOT NULL OR state LIKE 'PENDING%') STORED,
  taken boolean GENERATED ALWAYS AS (
    activated_at IS NOT NULL OR state IN ('PENDING_CERTS', 'PENDING_DNS', 'PENDING_SEAL')) STORED
) WITH (fillfactor = 80);

CREATE UNIQUE INDEX ra_registrations_taken ON ra_registrations (fqdn, version) WHERE taken;
CREATE UNIQUE INDEX ra_registrations_held ON ra_registrations (lower(ans_name), provider_id)
  WHERE held;
CREATE UNIQUE INDEX ra_registrations_idempotency ON ra_registrations (provider_id, idempotency_key)
  WHERE idempotency_key IS NOT NULL;
CREATE INDEX ra_registrations_host ON ra_registrations (fqdn, version);
CREATE INDEX ra_registrations_name ON ra_registrations (lower(ans_name));
CREATE INDEX ra_registrations_provider ON ra_registrations (provider_id, position);
CREATE INDEX ra_registrations_state ON ra_registrations (provider_id, state, position);

CREATE TABLE ra_orders (
  id              uuid PRIMARY KEY,
  position        bigint GENERATED ALWAYS AS IDENTITY,
  registration_id uuid NOT NULL REFERENCES ra_registrations,
  renewal         boolean NOT NULL,
  stage           text NOT NULL,
  token           text NOT NULL,
  identity_csr    bytea NOT NULL,
  server_csr      bytea NOT NULL,
  server_chain    text NOT NULL,
  challenges      json NOT NULL,
  failure_code    text NOT NULL,
  failure_message text NOT NULL,
  created_at      timestamptz NOT NULL
);
CREATE INDEX ra_orders_registration ON ra_orders (registration_id, position);

-- Versions that share a server certificate each have a row for it.
CREATE TABLE ra_certificates (
  registration_id uuid REFERENCES ra_registrations,
  fingerprint     bytea,
  position        bigint GENERATED ALWAYS AS IDENTITY,
  order_id        uuid NOT NULL REFERENCES ra_orders,
  kind            text NOT NULL CHECK (kind IN ('identity', 'server')),
  role            text NOT NULL CHECK (role IN ('next', 'current', 'previous', 'retired')),
  serial          text NOT NULL,
  der             bytea NOT NULL,
  spki            bytea NOT NULL,
  chain           text NOT NULL,
  not_before      timestamptz NOT NULL,
  not_after       timestamptz NOT NULL,
  renew_after     timestamptz NOT NULL,
  ordered         boolean NOT NULL,
  delivered       boolean NOT NULL,
  usable_at       timestamptz,
  good_until      timestamptz,
  records_seen    json NOT NULL,
  PRIMARY KEY (registration_id, fingerprint)
);
CREATE INDEX ra_certificates_fingerprint ON ra_certificates (fingerprint);

CREATE TABLE ra_history (
  registration_id uuid REFERENCES ra_registrations,
  position        bigint GENERATED ALWAYS AS IDENTITY,
  at              timestamptz NOT NULL,
  event           text NOT NULL,
  from_state      text NOT NULL,
  to_state        text NOT NULL,
  ra_id           text NOT NULL,
  caller          text NOT NULL,
  detail          text NOT NULL,
  PRIMARY KEY (registration_id, position)
);

-- Signed events on their way to the log. Those of one lane are sealed in order.
CREATE TABLE ra_outbox (
  lane            text,
  position        bigint GENERATED ALWAYS AS IDENTITY,
  registration_id uuid REFERENCES ra_registrations,
  log_id          uuid NOT NULL,
  event           text NOT NULL,
  key_id          text NOT NULL,
  signature       text NOT NULL,
  PRIMARY KEY (lane, position)
);
CREATE INDEX ra_outbox_registration ON ra_outbox (registration_id);

-- Has a row while entries that the log took back after a restore are still to be applied.
CREATE TABLE ra_replay (
  only_row   boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  next_entry bigint NOT NULL,
  end_entry  bigint NOT NULL
);
