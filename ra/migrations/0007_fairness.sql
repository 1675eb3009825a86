-- The most that this version adds to any one DNS record set.
ALTER TABLE ra_registrations
  ADD record_bytes  int NOT NULL DEFAULT 0,
  ADD record_values int NOT NULL DEFAULT 0;

-- Anyone can apply for any host, so nothing that its owner needs may have to read those rows.
CREATE INDEX ra_registrations_unproved ON ra_registrations (fqdn, provider_id, version)
  WHERE state = 'PENDING_VALIDATION';
CREATE INDEX ra_registrations_applicant ON ra_registrations (fqdn, provider_id);

ALTER TABLE ra_orders
  -- It may be placed at the ACME CA: our token was seen, or the provider's budget had room.
  ADD may_order      boolean NOT NULL DEFAULT false,
  -- Whose budget it counts against, until it is proved.
  ADD charged_to     text,
  ADD charged_at     timestamptz,
  -- The ACME CA is left alone until this renewal's identity certificate has been issued.
  ADD identity_first boolean NOT NULL DEFAULT false;
UPDATE ra_orders SET may_order = true WHERE stage = 'proving' AND challenges::text <> '[]';
CREATE INDEX ra_orders_charged ON ra_orders (charged_to, charged_at) WHERE charged_to IS NOT NULL;

CREATE INDEX ra_certificates_ending ON ra_certificates (not_after) WHERE role = 'current';
