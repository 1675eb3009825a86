-- Release 0.1.0 took a token from DNS without validating it. These are the orders that it proved.
ALTER TABLE ra_orders ADD COLUMN proved_without_dnssec boolean NOT NULL DEFAULT true;
ALTER TABLE ra_orders ALTER COLUMN proved_without_dnssec SET DEFAULT false;
UPDATE ra_orders SET proved_without_dnssec = false WHERE stage = 'proving';
