ALTER TABLE ra_orders
  ADD limited_until timestamptz,             -- set while it waits out a rate limit
  ADD excused_us bigint NOT NULL DEFAULT 0;  -- such waits, by which its deadline is later

-- Release 0.1.0 did not record which CA it ordered from, but made an account at each on first use.
-- A key change moves an account's date, so all of one issuer's certificates follow its newest.
WITH issued AS (
  SELECT c.fingerprint,
         max(h.at) OVER (PARTITION BY substr(c.chain, position('-----END' IN c.chain))) AS at
  FROM ra_certificates c JOIN ra_history h ON h.registration_id = c.registration_id
    AND h.event = 'server_certificate_issued' AND h.detail = 'serial ' || c.serial
), accounts AS (
  SELECT directory_url, key_created_at FROM acme_accounts WHERE url IS NOT NULL
)
INSERT INTO acme_certificates (fingerprint, directory_url, guessed)
SELECT fingerprint, directory_url, (SELECT count(*) > 1 FROM accounts)
FROM issued, LATERAL (
  SELECT directory_url FROM accounts
  ORDER BY key_created_at > issued.at, abs(extract(epoch FROM key_created_at - issued.at))
  LIMIT 1) AS account
ON CONFLICT DO NOTHING;
