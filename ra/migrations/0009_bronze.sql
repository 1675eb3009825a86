-- The provider would rather have the agent active without TLSA, if its DNS host takes none.
ALTER TABLE ra_registrations ADD COLUMN accepts_bronze boolean NOT NULL DEFAULT false;
