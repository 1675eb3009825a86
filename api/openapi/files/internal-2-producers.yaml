listeners: [internal]
about: >-
  Another registrar's instance registers a key here and then submits signed events, once an
  operator has bound its `ra_id` with `POST /admin/log/producers`.
defaults:
  tag: Producers
  access: producer
  refusals: internal
  path: {key_id: Identifier}
operations:
  POST /internal/v1/producer-keys:
    id: addProducerKey
    summary: Register a key
    body:
      additionalProperties: false
      properties:
        key_id: Identifier
        ra_id: Identifier The caller's.
        algorithm: (ES256|RS256)
        public_key_pem: Pem
        valid_from?: Time By default now.
        expires_at?: Time By default a year later.
        metadata?:
          description: At most 4,096 bytes.
          additionalProperties: true
          properties:
            rotation_of?: Identifier That key expires, by default 24 h after this one starts.
    example:
      key_id: guest-key-2
      ra_id: ra-guest-1
      algorithm: ES256
      public_key_pem: "-----BEGIN PUBLIC KEY-----\n..."
      metadata: {rotation_of: guest-key-1}
    responses:
      201: ProducerKey Registered.
      409: The id names another key, or the key has been revoked.
  GET /internal/v1/producer-keys:
    id: listProducerKeys
    summary: List your keys
    query:
      limit?: Limit
      cursor?: Cursor
    responses:
      200: ProducerKeys A page, by id.
  GET /internal/v1/producer-keys/{key_id}:
    id: getProducerKey
    summary: Read one of your keys
    responses:
      200: ProducerKey With its use.
  GET /internal/v1/producer-keys/ra/{ra_id}:
    id: listKeysOfProducer
    summary: List your keys, as the reference server does
    refusals: problem
    path: {ra_id: Identifier The caller's.}
    responses:
      200:
        description: All of them. Any that is not revoked is `active` here, whatever its dates.
        properties:
          keys: ProducerKey[]
          total_count: Count
  DELETE /internal/v1/producer-keys/{key_id}:
    id: revokeProducerKey
    summary: Revoke one of your keys
    query:
      reason: ProducerKeyReason It is also taken from a JSON body.
    responses:
      200: ProducerKey A notice is sealed, and the entries that the key signed are flagged.
  POST /internal/v1/events:
    id: submitEvents
    summary: Seal one event, or many in one batch
    description: The answer comes once they are sealed. A producer cannot seal notices.
    body:
      anyOf: [Submission, Submissions]
    responses:
      200:
        description: A repeat's receipt, or the results for many.
        content:
          application/json:
            anyOf: [Receipt, Receipts]
      201: Receipt Sealed.
      409: The `log_id` is that of another event, or the agent is another registrar's.
schemas:
  Submission:
    additionalProperties: false
    properties:
      log_id: Uuid In lower case. A repeat with the same event gets the same receipt.
      event: Event
      producer_key_id: Identifier
      producer_signature: DetachedJws Over `event`, with the key's id as `kid` and the `ra_id` as `raid`.
  Submissions:
    additionalProperties: false
    properties:
      events: Submission[] Up to 1,000, which are sealed in order.
  Receipt:
    properties:
      log_id: Uuid
      sequence_number: Count
      leaf_hash: Digest
      duplicate: boolean
  Refusal:
    properties:
      log_id: Uuid
      status: integer What the event alone would have got.
      error: Code
      message: string
  Receipts:
    properties:
      results:
        description: One for each event, in order.
        items:
          anyOf: [Receipt, Refusal]
