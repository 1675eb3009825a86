-- The DNS host that was discovered for a host, on behalf of one user of the registry.
CREATE TABLE dns_connections (
  host text COLLATE "C" NOT NULL,
  user_id text COLLATE "C" NOT NULL,
  discovered_at timestamptz NOT NULL,
  discover_again_at timestamptz,  -- after a discovery that failed
  -- Both are null if there is none with our template.
  domain text,
  settings jsonb,
  -- Ties the owner's return from the DNS host to this row. It is good once.
  oauth_state text NOT NULL UNIQUE,
  -- ending: the host has passed to another user, so records are only removed.
  consent text NOT NULL DEFAULT 'none' CHECK (consent IN ('none', 'given', 'ending')),
  removes boolean NOT NULL DEFAULT true,  -- until the DNS host has said that it cannot
  refreshing_until timestamptz,           -- a refresh token may be good only once
  PRIMARY KEY (host, user_id)
);
