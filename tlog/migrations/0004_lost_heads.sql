-- Heads that an instance published and then missed in this database. While the log lacks one, every
-- instance stands still, whatever its own head file says.
CREATE TABLE tlog_lost_heads (
  origin text,
  tree_size bigint,
  root_hash bytea,
  tree_version bigint NOT NULL,
  found_by text NOT NULL,
  found_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (origin, tree_size, root_hash)
);

-- Set while the log has its entries back, but they have not all been applied.
ALTER TABLE tlog_state ADD recovering boolean NOT NULL DEFAULT false;
