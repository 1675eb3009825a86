listeners: [api]
about: Agents that are known by an Ed25519 key, with or without a domain. Anyone can look them up.
defaults: {tag: Key directory}
operations:
  POST /agents/register:
    id: registerKey
    summary: Register a key
    description: >-
      A provider that registers it becomes its owner. Without credentials this works only if the
      operator has set `open_registration`, and the agent has no owner.
    access: keyIfAny
    body:
      properties:
        name: string Not blank, and at most 4,096 bytes.
        public_key: AgentKey
    example: {name: Support bot, public_key: "ed25519:11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo="}
    responses:
      201: DirectoryEntry Registered.
      400: One of `INVALID_JSON`, `MISSING_FIELD`, `INVALID_FIELD_TYPE`, `INVALID_NAME` and `INVALID_PUBLIC_KEY`.
      409: An agent has this key, or once had it.
      415: &untyped Error The `Content-Type` is not `application/json`.
  POST /agents/verify:
    id: verifySignature
    summary: Check an agent's signature
    body:
      properties:
        agent_id: AgentId
        payload: Base64
        signature: Base64 64 bytes.
    responses:
      200: Verdict A wrong signature is an answer, not an error.
      404: &unknown No agent has this id.
      415: *untyped
  POST /agents/verify-jws:
    id: verifyJws
    summary: Check a token that an agent signed
    body:
      properties:
        token: string A compact JWS whose `alg` is EdDSA and whose `kid` is the agent's id.
    responses:
      200: Verdict With the token's payload, if it is valid.
      404: *unknown
      415: *untyped
  GET /agents/register: &refused
    id: refuseGetRegister
    summary: Refused, so that it is not taken for an agent's id
    responses:
      405: Error Use `POST`.
  GET /agents/verify: {<<: *refused, id: refuseGetVerify}
  GET /agents/verify-jws: {<<: *refused, id: refuseGetVerifyJws}
  GET /agents:
    id: listKeys
    summary: List every agent, oldest first
    responses:
      200:
        description: Streamed. If the database fails on the way, the JSON is left unfinished.
        properties:
          agents:
            items:
              properties:
                agent_id: AgentId
                name: string
                registered_at: Time
  GET /agents/{id}:
    id: getKey
    summary: Look up an agent's key
    path: {id: AgentId}
    responses:
      200: DirectoryEntry Its current key.
  GET /health:
    id: getDirectoryHealth
    summary: See that the directory answers
    responses:
      200:
        description: It does.
        properties:
          status: (ok)
          uptime_seconds: integer
          started_at: Time
          registered_agents: Count
schemas:
  AgentId:
    description: "`a-` and a UUID."
    type: string
    pattern: ^a-[0-9a-f-]{36}$
    examples: [a-550e8400-e29b-41d4-a716-446655440000]
  AgentKey:
    description: "`ed25519:` and 32 bytes in padded base64."
    type: string
    pattern: ^ed25519:[A-Za-z0-9+/]{43}=$
  DirectoryEntry:
    properties:
      agent_id: AgentId
      name: string
      public_key: AgentKey
      registered_at: Time
  Verdict:
    properties:
      valid: boolean
      agent_id?: AgentId If it is valid.
      payload?: object
      reason?: string If it is not.
