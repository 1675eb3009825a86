-- Keys that were revoked for KEY_COMPROMISE, and can never be used again.
CREATE TABLE ra_compromised_keys (
  spki_sha256     bytea,
  provider_id     text,  -- '' for every provider, which only the operator can decide
  registration_id uuid NOT NULL REFERENCES ra_registrations,  -- the one that was revoked
  declared_at     timestamptz NOT NULL,
  -- Whether it also ends the key's present uses, and not only bars new ones.
  applied         boolean NOT NULL,
  PRIMARY KEY (spki_sha256, provider_id)
);

-- The other registrations that used such a key, and what became of each.
CREATE TABLE ra_key_losses (
  spki_sha256     bytea,
  registration_id uuid REFERENCES ra_registrations,
  effect          text,  -- NULL until it has been seen to
  PRIMARY KEY (spki_sha256, registration_id)
);
CREATE INDEX ra_key_losses_open ON ra_key_losses (registration_id) WHERE effect IS NULL;

CREATE INDEX ra_certificates_key ON ra_certificates (sha256(spki));
CREATE INDEX ra_orders_open ON ra_orders (registration_id)
  WHERE stage IN ('proving', 'issuing', 'publishing');

-- Release 0.1.0 left such keys usable. An upgrade revokes no agent by itself, so they are not
-- applied: the check of the registry names those that still use them.
INSERT INTO ra_compromised_keys
SELECT sha256(c.spki),
       CASE WHEN EXISTS (SELECT FROM ra_history WHERE registration_id = r.id
                         AND detail LIKE 'KEY\_COMPROMISE%' AND caller LIKE 'operator/%')
            THEN '' ELSE r.provider_id END,
       r.id, now(), false
FROM ra_registrations r JOIN ra_certificates c ON c.registration_id = r.id
WHERE r.cause_code = 'KEY_COMPROMISE' AND c.role IN ('current', 'previous')
ON CONFLICT DO NOTHING;
