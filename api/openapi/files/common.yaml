# What the other files share. docs/contributing.md explains the notation.
info:
  api:
    title: Registry API
    version: "1"
    license: &license {name: Apache-2.0, identifier: Apache-2.0}
    description: >-
      For hosting platforms and the registry's operator. A platform sends `POST /register`, follows
      the registration with `GET /registrations/{id}?wait=30`, and then fetches its certificates.
      Bodies are JSON, in which a null member counts as absent. Answers may gain members.
  public:
    title: Public API
    version: "1"
    license: *license
    description: >-
      Badges, the transparency log and the private CA's status, for anyone. Nothing here needs
      credentials. Signatures are detached ES256 JWS over the RFC 8785 (JCS) form, by the keys at
      `/v1/keys`. Answers may gain members.
  internal:
    title: Internal API
    version: "1"
    license: *license
    description: >-
      Health checks, metrics, and the way in for other registrars that seal their agents in this
      log. Keep this listener on a private network.

securitySchemes:
  providerKey:
    type: http
    scheme: bearer
    description: >-
      `Authorization: Bearer` and a provider's API key, `ID:SECRET`, or a JWT that names the
      provider. The official clients' `sso-key` and `sso-jwt` are taken in place of `Bearer`.
  operatorKey:
    type: http
    scheme: bearer
    description: "`Authorization: Bearer` and an operator's API key, `ID:SECRET`."
  agentCredential:
    type: http
    scheme: bearer
    bearerFormat: JWT
    description: >-
      `Authorization: Bearer` and the `security_token` from `POST /v1/cards/{id}/credentials`.
  agentId: {type: apiKey, in: header, name: X-Agent-Id, description: "`X-Agent-Id`: the agent's id."}
  agentTimestamp:
    type: apiKey
    in: header
    name: X-Agent-Timestamp
    description: "`X-Agent-Timestamp`: Unix seconds, by default within 5 minutes of the registry's."
  agentNonce:
    type: apiKey
    in: header
    name: X-Agent-Nonce
    description: "`X-Agent-Nonce`: 16 to 128 visible ASCII characters, never used before."
  agentSignature:
    type: apiKey
    in: header
    name: X-Agent-Signature
    description: >-
      `X-Agent-Signature`: in base64, the agent's Ed25519 signature over seven lines with no final
      newline: `ans-agent-request-v1`, its id, the method, the path and query as sent, the timestamp,
      the nonce, and the body's SHA-256 in lower-case hex.
  producerToken:
    type: http
    scheme: bearer
    bearerFormat: JWT
    description: >-
      `Authorization: Bearer` and a JWT with the configured issuer and audience, an expiry, and the
      claim `ra_id`.

access:
  anyone: []
  provider: [{providerKey: []}]
  operator: [{operatorKey: []}]
  anyKey: [{providerKey: []}, {operatorKey: []}]
  keyIfAny: [{providerKey: []}, {operatorKey: []}, {}]
  agent: [{agentId: [], agentTimestamp: [], agentNonce: [], agentSignature: []}]
  credential: [{agentCredential: []}]
  producer: [{producerToken: []}]

refusals:
  internal: &internal
    400: Invalid
    401: Unauthenticated
    403: Forbidden
    404: NotFound
    409: Conflict
    413: TooLarge
    500: Internal
    503: Unavailable
  usual:
    <<: *internal
    429: RateLimited
  official:
    400: Invalid
    401: OfficialUnauthenticated
    403: OfficialForbidden
    404: OfficialNotFound
    409: OfficialConflict
    410: OfficialGone
    413: OfficialTooLarge
    422: OfficialInvalid
    429: OfficialRateLimited
    500: OfficialInternal
    503: OfficialUnavailable
  problem:
    400: InvalidProblem
    401: UnauthenticatedProblem
    403: ForbiddenProblem
    404: NotFoundProblem
    413: TooLargeProblem
    429: RateLimitedProblem
    500: InternalProblem
    503: UnavailableProblem

responses:
  NotModified: {description: The answer is the one whose `ETag` was sent.}
  Invalid: Error The request is malformed, or a value is not allowed. The message names the field.
  Unauthenticated: Error The credentials are missing, wrong or out of date.
  Forbidden: Error The caller may not do this.
  NotFound: Error There is no such thing, or it is not the caller's.
  Conflict: Error The present state does not allow this.
  TooLarge: Error The body or the headers are over a limit, which the message states.
  RateLimited:
    description: Too many requests, or too many pending registrations.
    headers: &retry
      Retry-After: integer Seconds to wait.
    content: {application/json: Error}
  Internal: Error A fault of the registry. The message has the id under which it was logged.
  Unavailable:
    description: The database or a key is out of reach, or the instance is full. Try again.
    headers: *retry
    content: {application/json: Error}
  OfficialUnauthenticated: OfficialError The credentials are missing, wrong or out of date.
  OfficialForbidden: OfficialError The caller may not do this, or the agent is another provider's.
  OfficialNotFound: OfficialError There is no such thing, or it is not the caller's.
  OfficialConflict: OfficialError The present state does not allow this.
  OfficialGone: OfficialError The agent has ended.
  OfficialTooLarge: EitherError The request is over a limit, which the message states.
  OfficialInvalid: OfficialError A value is not allowed. The message names the field.
  OfficialRateLimited:
    description: Too many requests, or too many pending registrations.
    headers: *retry
    content: {application/json: OfficialError}
  OfficialInternal: OfficialError A fault of the registry, logged under the id in the message.
  OfficialUnavailable:
    description: The database or a key is out of reach, or the instance is full. Try again.
    headers: *retry
    content: {application/json: EitherError}
  InvalidProblem:
    description: The request is malformed, or a value is not allowed. The detail names the field.
    content: &problemOrError {application/problem+json: Problem, application/json: Error}
  UnauthenticatedProblem:
    description: The credentials are missing, wrong or out of date.
    content: &problem {application/problem+json: Problem}
  ForbiddenProblem: {description: The caller may not do this., content: *problem}
  NotFoundProblem: {description: "There is no such thing, or it is not the caller's.", content: *problem}
  TooLargeProblem: {description: The request is over a limit., content: *problemOrError}
  RateLimitedProblem: {description: Too many requests., headers: *retry, content: *problem}
  InternalProblem: {description: "A fault of the registry, logged under the id in the detail.", content: *problem}
  UnavailableProblem:
    description: The database is out of reach or took too long, or the instance is full. Try again.
    headers: *retry
    content: *problemOrError

schemas:
  Problem:
    description: RFC 9457, on routes whose contract asks for it.
    properties:
      type: string
      title: string
      status: integer
      code: Code
      detail: string For people. It may change between releases.
  ReceiptLink:
    properties:
      type: (ANS-Registration)
      uri: string The receipt for the agent's newest entry.
      mediaType: (application/scitt-receipt+cose)
  Error:
    properties:
      error: Code
      message: string For people. It may change between releases.
    examples:
      - {error: NOT_FOUND, message: there is no route "/regster"}
  OfficialError:
    description: The error body that the official clients read.
    properties:
      status: (ERROR)
      code: Code
      message: string For people. It may change between releases.
  EitherError:
    description: What is refused before it reaches its route gets the registry's own error body.
    anyOf: [OfficialError, Error]
  Code:
    description: For programs, such as `NAME_TAKEN`.
    type: string
    pattern: ^[A-Z0-9_]+$
  Uuid: {type: string, format: uuid, examples: [550e8400-e29b-41d4-a716-446655440000]}
  Time: {description: RFC 3339., type: string, format: date-time, examples: ["2026-01-02T03:04:05Z"]}
  Duration:
    description: A number and a unit, such as `900s`, `24h` or `30d`.
    type: string
    examples: [24h]
  Count: {description: From 0 up., type: integer, format: int64, minimum: 0}
  Limit:
    description: From 1 to the operator's limit on a page, which is 1,000 by default.
    type: integer
    minimum: 1
  Cursor:
    description: The place that the previous page gave for the next. Null there means the end.
    type: string
  Host:
    description: A DNS name, but no wildcard or public suffix. Answers give lower-case A-labels.
    type: string
    examples: [support.example.com]
  Label:
    description: One DNS label of letters, digits and hyphens.
    type: string
    pattern: ^[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?$
  Identifier:
    description: 1 to 128 letters, digits, dots, colons, hyphens and underscores.
    type: string
    pattern: ^[A-Za-z0-9._:-]{1,128}$
  Version:
    description: Three numbers, with or without the `v`.
    type: string
    pattern: ^[vV]?(0|[1-9][0-9]*)\.(0|[1-9][0-9]*)\.(0|[1-9][0-9]*)$
    examples: [v1.5.0]
  AnsName:
    description: >-
      Protocol, agent name, capability, provider, version and extension; or a short name. Either
      spelling finds an agent, in any letter case.
    type: string
    examples: ["a2a://support.orders.PID-1234.v1.5.0.example.com"]
  ShortName:
    description: The version and the host.
    type: string
    pattern: ^ans://
    examples: ["ans://v1.5.0.support.example.com"]
  Digest:
    description: A SHA-256 hash, as `sha256:` and lower-case hex.
    type: string
    pattern: ^sha256:[0-9a-f]{64}$
  Serial: {description: A certificate's serial number in hex., type: string, pattern: "^[0-9a-f]+$"}
  Base64: {description: Padded base64., type: string, pattern: "^[A-Za-z0-9+/]*={0,2}$"}
  Pem: {description: PEM text. A chain has its leaf first., type: string}
  DetachedJws:
    description: "`HEADER..SIGNATURE`: a JWS whose payload, the RFC 8785 form of a value, is left out."
    type: string
    pattern: ^[A-Za-z0-9_-]+\.\.[A-Za-z0-9_-]+$
  RecordType: (TXT|TLSA|HTTPS|SVCB)
  Jwk:
    description: A public key, as in RFC 7517.
    properties: &jwk
      kty: (EC|OKP|RSA)
      crv?: string
      x?: string
      y?: string
      n?: string
      e?: string
      kid?: string
      alg?: string
      use?: (sig)
  LogKey:
    description: One of the log's public keys, as a JWK.
    properties:
      <<: *jwk
      purpose: (log|badge) A log key signs entries, heads and feed items; a badge key, badges.
      tree_version: integer Rises at each rotation.
      fingerprint: Digest Of its SubjectPublicKeyInfo. This is what verifiers pin.
      created_at: Time
      retired_at?: Time
      endorsement?: DetachedJws By the previous log key, over `origin`, `purpose`, `tree_version` and `fingerprint`.
  TreeHead:
    properties:
      data:
        properties:
          origin: string The log's name.
          batch_id: Count Batch 0 is the empty tree.
          tree_size: Count
          root_hash: Digest
          tree_version: integer That of the key that signed.
          timestamp: Time
          start_sequence: Count|null The batch's first entry.
          end_sequence: Count|null Its last.
          previous_root_hash: Digest|null
      signature: DetachedJws By the log key, over `data`.
  ProducerKey:
    properties:
      key_id: Identifier
      ra_id: Identifier
      status: (pending|active|expired|revoked)
      algorithm: (ES256|RS256)
      public_key_pem: Pem
      fingerprint: Digest
      metadata: object
      total_signatures: Count
      created_at: Time
      valid_from: Time
      expires_at: Time
      last_used_at?: Time
      revoked_at?: Time
      revocation_reason?: ProducerKeyReason
  ProducerKeys:
    properties:
      keys: ProducerKey[]
      next_cursor: Cursor|null
  ProducerKeyReason: (KEY_COMPROMISE|SUPERSEDED|CESSATION_OF_OPERATION|AFFILIATION_CHANGED|PRIVILEGE_WITHDRAWN)
