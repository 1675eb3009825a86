listeners: [public]
about: >-
  One RFC 6962 Merkle tree holds every change to an agent, and to what the registry asks you to
  trust. Batches, and proofs with explicit sizes, are served as immutable.
defaults: {tag: Transparency log}
operations:
  GET /v1/keys:
    id: getLogKeys
    summary: The current and past keys
    etag: true
    responses:
      200:
        description: A JWK set. Follow each `endorsement` from the key that you pinned.
        properties:
          origin: string
          registrar_id: Identifier
          keys: LogKey[]
          signature: DetachedJws By the newest log key, over the other members.
  GET /v1/keys/{kid}:
    id: getLogKey
    summary: One of those keys
    etag: true
    path:
      kid: string The first four bytes of its fingerprint, in hex.
    responses:
      200: LogKey Current or past.
  GET /v1/log/sth:
    id: getTreeHead
    summary: The current tree head
    etag: true
    responses:
      200: TreeHead Signed.
  GET /v1/log/sth/history:
    id: listTreeHeads
    summary: Earlier tree heads
    etag: true
    query:
      before?: Count A tree size.
      limit?: Limit
    responses:
      200:
        description: Newest first.
        properties:
          tree_heads: TreeHead[]
          next_before?: Count
  GET /v1/log/batches/{id}:
    id: getBatch
    summary: The tree head that ended a batch
    path:
      id: Count A `batch_id`.
    responses:
      200: TreeHead It names the batch's first and last entries.
  GET /v1/log/proof/inclusion:
    id: getInclusionProof
    summary: Prove that an entry is in a tree
    etag: true
    query:
      leaf_index: Count
      tree_size?: Count By default the current one.
    responses:
      200:
        description: From the leaf up.
        properties:
          leaf_index: Count
          tree_size: Count
          path: Digest[]
  GET /v1/log/proof/consistency:
    id: getConsistencyProof
    summary: Prove that one tree extends another
    etag: true
    query:
      first: {description: The smaller size; at least 1., type: integer, minimum: 1}
      second?: Count By default the current size.
    responses:
      200:
        description: As in RFC 6962.
        properties:
          first: Count
          second: Count
          path: Digest[]
  GET /v1/log/entries:
    id: listEntries
    summary: Read or search entries
    etag: true
    query:
      start?: Count
      end?: Count Included. It may lie past the log.
      limit?: Limit
      ans_name?: AnsName
      fqdn?: Host
      registration_id?: Uuid
      registrar_id?: Identifier With one of the three above, whose agents to find. By default this registry's.
      ra_id?: Identifier
      producer_key_id?: Identifier
      log_id?: Uuid
      batch_id?: Count
    responses:
      200:
        description: In order. A page also ends at 4 MiB.
        properties:
          entries: Entry[]
          tree_size: Count
          next_start?: Count
  GET /v1/events:
    id: listEvents
    summary: Read the feed
    query:
      after?: &after
        description: The last sequence number that you have. By default -1, for none.
        type: integer
        minimum: -1
      limit?: Limit 100 by default.
    responses:
      200:
        description: In order, and without gaps.
        properties:
          events: FeedItem[]
          next_after: integer
  GET /v1/events/stream:
    id: streamEvents
    summary: Follow the feed
    query:
      after?: *after
    header:
      Last-Event-ID?: string Takes the place of `after`.
    responses:
      200:
        description: Server-sent events, without end. The schema is that of one event.
        content:
          text/event-stream:
            properties:
              id: string Its sequence number.
              event?: (message)
              data: {description: A `FeedItem`., type: string, contentMediaType: application/json}
schemas:
  EventType: (AGENT_REGISTERED|AGENT_RENEWED|AGENT_DEPRECATED|AGENT_REVOKED|REGISTRY_NOTICE)
  AgentState: (registered|renewed|reinstated|deprecated|suspended|expired|revoked)
  Entry:
    properties:
      sequence_number: Count Its leaf index.
      log_id: Uuid
      leaf_hash: Digest
      producer_key_id: Identifier
      producer_key_revoked: boolean
      producer_key_compromised: boolean The entry is then void.
      log_entry: Envelope
      proof?: Proof Only in an agent's audit.
  Envelope:
    description: A leaf is the JCS form of this, at most 60 KiB.
    properties: &envelope
      schemaVersion: (V1)
      payload:
        properties:
          logId: Uuid
          producer:
            properties:
              event: Event
              keyId: Identifier
              signature: DetachedJws By the producer, over `event`.
      signature: DetachedJws By the log key, over the other two members.
  OfficialBadge:
    properties:
      <<: *envelope
      status: (ACTIVE|WARNING|DEPRECATED|EXPIRED|REVOKED) As it is now. A suspended agent is `REVOKED`.
      merkleProof:
        properties:
          leafHash: string In hex.
          leafIndex: Count
          path: Base64[]
          rootHash: Base64
          rootSignature: DetachedJws
          treeSize: Count
          treeVersion: integer
  Event:
    description: >-
      A notice has none of the members about an agent. This is what this registry seals; another
      registrar's event may hold more, and other attestations and `meta`.
    properties:
      eventType: EventType
      raId: Identifier
      timestamp: Time
      ansId?: Uuid The registration's id.
      ansName?: ShortName
      agent?:
        properties:
          host: Host
          name: string
          version: string Without the `v`.
          providerId?: Label
      attestations?: OfficialAttestations
      issuedAt?: Time
      expiresAt?: Time
      revokedAt?: Time
      revocationReasonCode?: string
      extensions:
        properties:
          registry:
            properties:
              <<: &registry
                ra_id: Identifier The instance.
                registrar_id: Identifier
                event_timestamp: Time
                ans_name?: AnsName
                fqdn?: Host
                agent_state?: AgentState
                agent_card_url?: string
                meta?: Meta
                notice?: Notice
              attestations?: Attestations
  FeedItem:
    properties:
      sequence_number: Count
      log_id: Uuid
      leaf_hash: Digest
      event_type: EventType
      registration_id?: Uuid
      short_name?: ShortName
      <<: *registry
      producer_key_id: Identifier
      producer_signature: DetachedJws Over the entry's event.
      signature_kms_key_id: string The `kid` of the log key that signed.
      signature: DetachedJws Over all but itself and `signature_kms_key_id`.
  Notice:
    description: A change to what the registry asks you to trust.
    properties:
      kind: Identifier Such as `log_key_rotated` or `ca_rotation_started`.
      data: object
  CertificateTypes:
    properties:
      server: string
      identity: string
  Meta:
    description: A summary for discovery services.
    properties:
      description?: string
      capabilities?: string[]
      provider?: string Its name at the time.
      release_channel?: string
      endpoint?: string The first one.
      endpoints?:
        items:
          properties:
            url: string
            protocol?: (A2A|MCP|HTTP-API) If the card says.
            card_url?: string The `metaDataUrl` of an endpoint of the official API.
      skills?: string[] Their names for people. Their ids are among the capabilities.
      tags?: string[]
      registered_date?: Time
      event_timestamp?: Time
      validation_type?: string
      cert_types?: CertificateTypes
      ra_badge_url?: string
      revocation_reason?: string
  Attestations:
    description: What the registry verified.
    properties:
      organization_validation?: (success|not_validated)
      domain_validation?: (acme-dns-01)
      dnssec_status?: (validated|unsigned)
      cert_types?: CertificateTypes
      capabilities_hash?: Digest Of the card's JCS form. Absent if there is no card.
      capabilities_hash_without_signatures?: >-
        Digest The same without A2A's `signatures`, if the card has them. Either hash verifies it.
      identity_cert_fingerprint?: Digest
      identity_spki_sha256?: Digest
      identity_certificates?: SealedCertificate[] The current one, then replaced ones that are still good.
      server_cert_fingerprint?: Digest
      server_spki_sha256?: Digest
      server_certificates?: SealedCertificate[]
      dns_records?:
        description: Those that were seen on every name server.
        items: &sealedRecord
          properties:
            name: string
            type: RecordType
            value: string
            ttl: Count
      other_dns_records?:
        description: The zone's own values in the same sets. They may stay or go, and are not vouched for.
        items: *sealedRecord
      schemas?:
        items:
          properties:
            protocol: string
            url: string
            hash: Digest Of the bytes that were fetched.
  SealedCertificate:
    properties:
      serial: Serial
      fingerprint: Digest
      spki_sha256: Digest
      not_after: Time For a replaced one, the end of its overlap.
      key_compromised?: boolean Its key was revoked as compromised, at `not_after` or later.
  OfficialAttestations:
    description: The same for the official clients.
    properties:
      domainValidation?: (ACME-DNS-01)
      identityCert?: OfficialFingerprint
      serverCert?: OfficialFingerprint
      validIdentityCerts?: OfficialFingerprint[]
      validServerCerts?: OfficialFingerprint[]
      identityCerts?: OfficialFingerprint[] The same, as newer clients call it.
      serverCerts?: OfficialFingerprint[]
      dnsRecordsProvisioned?:
        description: By name. A name's further values, except of TLSA, are under `NAME#2` and so on.
        type: object
        additionalProperties: string
      metadataHashes?: {description: By protocol., type: object, additionalProperties: string}
  OfficialFingerprint:
    properties:
      fingerprint: string As `SHA256:` and hex.
      type: string
      notAfter?: Time
