-- Keys that a restored database lacks, though the log has their entries and their compromise.
CREATE TABLE tlog_lost_compromised_keys (
  key_id text COLLATE "C" PRIMARY KEY
);

CREATE INDEX ON tlog_producer_keys (key_id) WHERE revocation_reason = 'KEY_COMPROMISE';

-- Every entry that one of these signed is void.
CREATE VIEW tlog_compromised_keys AS
  SELECT key_id FROM tlog_producer_keys WHERE revocation_reason = 'KEY_COMPROMISE'
  UNION SELECT key_id FROM tlog_lost_compromised_keys;
