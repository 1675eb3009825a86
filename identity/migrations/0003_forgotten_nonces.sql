-- The time of each agent's newest request whose nonce has been cleared away. A clock that is ahead
-- clears nonces early, and their requests must not be good again when it comes back.
CREATE TABLE identity_forgotten_nonces (
  agent_id text PRIMARY KEY,
  signed_until timestamptz NOT NULL
);
