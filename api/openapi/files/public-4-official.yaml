listeners: [public]
about: The log as the `agentnameservice` SDKs and `ans-cli` read it.
defaults:
  tag: Official log API
  refusals: official
  path:
    id: Uuid The `agentId`.
operations:
  GET /v1/agents/{id}:
    id: getOfficialBadge
    summary: An agent's newest entry, with its status and proof
    responses:
      200: OfficialBadge Never stale.
  GET /v1/agents/{id}/audit:
    id: getOfficialAudit
    summary: All its entries
    query: &page
      limit?: Limit 100 by default.
      offset?: Count
    responses:
      200:
        description: Newest first. Each has today's status, but a void one is REVOKED.
        properties:
          records: OfficialBadge[]
  GET /v1/agents/{id}/receipt:
    id: getReceipt
    summary: A SCITT receipt for its newest entry
    responses:
      200:
        description: A COSE_Sign1 message by the log key, with the entry and its proof.
        content: {application/scitt-receipt+cose: binary}
      410: The entry's producer key is compromised.
  GET /v1/agents/{id}/status-token:
    id: getStatusToken
    summary: A short-lived token of its status and certificates
    responses:
      200:
        description: A COSE_Sign1 message by the log key. By default it lasts 5 minutes.
        content: {application/ans-status-token+cbor: binary}
      410: The agent is revoked, suspended or expired, or its entry's producer key is compromised.
  GET /v1/log/checkpoint:
    id: getOfficialCheckpoint
    summary: The current checkpoint
    responses:
      200: OfficialCheckpoint With the key that signed it.
  GET /v1/log/checkpoint/history:
    id: listOfficialCheckpoints
    summary: Earlier checkpoints
    query:
      fromSize?: Count
      toSize?: Count
      since?: Time
      order?: (ASC|DESC) Newest first by default.
      <<: *page
    responses:
      200:
        description: A page.
        properties:
          checkpoints: OfficialCheckpoint[]
          pagination:
            properties:
              total: Count
              nextOffset?: Count
  GET /v1/log/schema/{version}:
    id: getEntrySchema
    summary: The JSON Schema of an entry's payload
    etag: true
    path:
      version: (V0|V1|V2) This log seals only `V1`.
    responses:
      200: object In draft 7.
schemas:
  OfficialCheckpoint:
    properties:
      logSize: Count
      treeHeight: Count
      rootHash: Base64
      originName: string
      checkpointFormat: (c2sp-tlog/v1)
      checkpointText: string What is signed.
      publicKeyPem: Base64 Of the PEM text.
      createdAt: Time
      signatures:
        items:
          properties:
            signerName: string
            signatureType: (c2sp)
            algorithm: (ES256)
            keyHash: string
            rawSignature: Base64
            valid: boolean
