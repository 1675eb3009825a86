listeners: [api]
about: >-
  A registration is one version of one host. A provider sees only its own. An operator can see and
  stop anyone's, but cannot register or renew.
defaults:
  tag: Registrations
  access: anyKey
  path:
    id: string The registration's id, or either spelling of its name.
operations:
  POST /register:
    id: register
    summary: Register an agent, or a new version of one
    description: >-
      The registry goes on by itself: it proves the domain, gets both certificates, publishes the
      records and seals the result. A host's first version needs the identity CSR, and a server CSR
      or certificate. A later one may leave out both, to share the server certificate and send its
      identity CSR afterwards.
    access: provider
    header: &idempotent
      Idempotency-Key?:
        description: A repeat with the same key and body does nothing again.
        type: string
        minLength: 1
        maxLength: 255
    body:
      additionalProperties: false
      properties:
        request_type?: (new_registration|version_bump) Both do the same.
        fqdn: Host
        ansName_components:
          additionalProperties: false
          properties:
            protocol: Label By default one of `a2a`, `mcp` and `acp`.
            agentName: Label If it is not the host's first label, the host that it suggests must be proved too.
            primary_capability: Label
            providerID: Label The caller's own.
            version: Version
            extension?: string The host less its first label.
        agent_card_payload: AgentCard
        agent_card_url?: string An https URL. By default `https://HOST/agent-card.json`.
        accept_bronze?: boolean As `POST /registrations/{id}/accept-bronze`.
        <<: &material
          identity_certificate_csr?: Pem Only its key is taken.
          server_certificate_csr?: Pem With the host as its only alternative name.
          server_certificate?: Pem A chain from a public CA, in place of the server CSR.
    example:
      request_type: new_registration
      fqdn: support.example.com
      ansName_components:
        {protocol: a2a, agentName: support, primary_capability: orders, providerID: PID-1234, version: v1.5.0}
      agent_card_payload:
        name: Support agent
        description: Answers questions about orders.
        endpoints: {chat: {url: "wss://support.example.com/a2a"}}
      identity_certificate_csr: &csr "-----BEGIN CERTIFICATE REQUEST-----\n..."
      server_certificate_csr: *csr
    responses:
      202:
        description: Accepted, and stored.
        headers:
          Location: string The registration's path.
        content: {application/json: Registration}
      403: The `providerID` is another's, or `ORGANIZATION_NOT_VALIDATED`.
      409: One of `NAME_TAKEN`, `VERSION_NOT_HIGHER`, `TOO_MANY_VERSIONS`, `RECORD_SET_TOO_LARGE` and `IDEMPOTENCY_KEY_REUSED`.
  GET /registrations:
    id: listRegistrations
    summary: List registrations, oldest first
    query:
      fqdn?: Host
      state?: State
      ra_id?: string The instance that took the request.
      provider_id?: string For operators.
      <<: &page
        limit?: Limit 100 by default.
        cursor?: Cursor
    responses:
      200:
        description: A page, without DNS records.
        properties:
          registrations: RegistrationSummary[]
          next_cursor: Cursor|null
  GET /registrations/{id}:
    id: getRegistration
    summary: Read a registration, or wait for it
    query:
      wait?:
        description: Up to 300 seconds to wait until nothing is under way, or the owner is needed.
        type: integer
        minimum: 0
        maximum: 300
      after?: Count With `wait`, answer as soon as `revision` is past this.
    responses:
      200: Registration As it is now.
  DELETE /registrations/{id}:
    id: cancelRegistration
    summary: Cancel a pending registration
    description: Its certificates are revoked, its records are removed, and its name is free again.
    responses:
      200: Registration Now `REVOKED`.
      409: It has reached `PENDING_SEAL`, and can only be revoked.
  GET /registrations/{id}/certificates:
    id: getCertificates
    summary: Fetch the certificates
    responses:
      200:
        description: The newest that have been sealed.
        properties:
          identity_certificate: Pem From the private CA, for mutual TLS.
          server_certificate: Pem From a public CA.
      409: Nothing has been sealed yet.
  GET /registrations/{id}/history:
    id: getHistory
    summary: Read the private history
    query: *page
    responses:
      200:
        description: Every milestone, oldest first.
        properties:
          history:
            items:
              properties:
                cursor: Cursor
                at: Time
                event: string Such as `submitted` or `domain_validated`.
                from_state: string
                state: State
                ra_id: string The instance that did it.
                caller: string
                detail: string
          next_cursor: Cursor|null
  POST /registrations/{id}/identity-csr:
    id: addIdentityCsr
    summary: Send the identity CSR of a version that came without one
    access: provider
    body:
      additionalProperties: false
      properties:
        identity_certificate_csr: Pem
    example: {identity_certificate_csr: *csr}
    responses:
      202: Registration Accepted.
      409: It has a CSR already, or has ended.
  POST /registrations/{id}/check:
    id: checkRegistration
    summary: Have the registry look at DNS now
    description: For an owner who has just published records. The registry also looks by itself.
    responses:
      202: Registration It will look.
      409: The registration has ended.
  POST /registrations/{id}/accept-bronze:
    id: acceptBronze
    summary: Let the agent go without TLSA if its DNS host takes none
    description: >-
      That is so if the host is reached through Domain Connect, or is in a managed zone that refuses
      the type. The agent then verifies at bronze only. It holds for renewals too.
    access: provider
    responses:
      202: Registration Accepted.
      409: The registration has ended.
  POST /renew:
    id: renew
    summary: Renew either certificate, or both
    description: >-
      The domain is proved again. The new certificates are handed out once the change is sealed;
      until then `renewal.state` is `PENDING`. A new renewal replaces one that is under way.
    access: provider
    header: *idempotent
    body:
      description: With at least one CSR or certificate.
      additionalProperties: false
      properties:
        request_type?: string Ignored.
        ans_name: AnsName
        <<: *material
    example: {ans_name: &name "ans://v1.5.0.support.example.com", identity_certificate_csr: *csr}
    responses:
      202: Registration Accepted.
      404: &unknown The caller has no agent of this name.
      409: The agent is not active, the certificate is in use already, or `IDEMPOTENCY_KEY_REUSED`.
  DELETE /registrations/{id}/renewal:
    id: cancelRenewal
    summary: Cancel a renewal
    responses:
      200: Registration Its certificates stay as they were.
      409: No renewal is under way.
  POST /revoke:
    id: revoke
    summary: Revoke an agent for good
    description: >-
      OCSP says so at once. `KEY_COMPROMISE` also ends the agent's keys, for all of the provider's
      registrations or, if the operator asks, for everyone's. A repeat keeps the first reason, but
      can still declare keys compromised.
    header:
      X-Signature?: >-
        DetachedJws Required of a provider. Over the body, by the agent's identity key or by the
        provider's signing key that its `kid` names.
    body:
      additionalProperties: false
      properties:
        request_type?: (agent_revocation)
        ans_name: AnsName
        reason_code: ReasonCode
        reason_description?: string Private. At most 1,000 bytes.
        compromised_keys?: KeyKinds
    example:
      request_type: agent_revocation
      ans_name: *name
      reason_code: DECOMMISSIONED
      reason_description: Service is being retired.
    responses:
      200: Registration Now `REVOKED`, or to be so as soon as it is sealed.
      401: The key is missing or wrong, or `SIGNATURE_REQUIRED`.
      403: The signature is by another key, or over another body.
      404: *unknown
      409: It is still pending and can be cancelled. Or it failed or expired, and the reason is not `KEY_COMPROMISE`.
schemas:
  State: (PENDING_VALIDATION|PENDING_CERTS|PENDING_DNS|PENDING_SEAL|ACTIVE|DEPRECATED|SUSPENDED|REVOKED|EXPIRED|FAILED)
  ReasonCode: (DECOMMISSIONED|KEY_COMPROMISE|SUPERSEDED|CESSATION_OF_OPERATION|AFFILIATION_CHANGED|PRIVILEGE_WITHDRAWN|CA_COMPROMISE|AA_COMPROMISE|UNSPECIFIED) It is published in the log.
  KeyKinds: (identity|server)[] Only with `KEY_COMPROMISE`, which by default covers both keys.
  KeyLossEffect: >-
    (revoked|failed|server_certificate_withdrawn|replaced_certificate_withdrawn|renewal_failed|under_way)
    What became of another registration with the key. Past 200 of them the rest are `under_way`.
  KeyLoss:
    properties:
      registration_id: Uuid
      ans_name: AnsName
      effect: KeyLossEffect
  Cause:
    properties:
      code: Code
      message: string
  AgentCard:
    description: >-
      Any JSON object, by default of at most 256 KiB. The registry keeps only its hash and a summary
      of these members. The agent must serve the same card.
    additionalProperties: true
    properties:
      ansName?: AnsName If present, this registration's.
      name?: string
      description?: string
      releaseChannel?: Label A version supersedes only those of its channel. By default `stable`.
      capabilities?:
        description: Names, objects with a `name`, or an object of flags.
        anyOf: ["string[]", "object[]", object]
      endpoints?:
        description: Each TLS port on the agent's own host gets TLSA records; at most 8.
        anyOf:
          - {type: object, additionalProperties: CardEndpoint}
          - CardEndpoint[]
      protocolExtensions?:
        description: >-
          By protocol, `{schema, hash}` or `{schema: {url, hash}}`: an https URL, and the SHA-256 of
          what it serves. Each is fetched and compared. At most 16.
        type: object
        additionalProperties: object
  CardEndpoint:
    additionalProperties: true
    properties:
      url: string An absolute URL.
  RegistrationSummary:
    properties: &summary
      registration_id: Uuid
      ans_name: AnsName
      short_name: ShortName
      fqdn: Host
      version: Version
      release_channel: Label
      provider_id: Label
      state: State
      revision: Count Rises with every change.
      created_at: Time
      state_ends_at?: Time When this state times out.
      needs_owner: boolean Whether it waits for the caller to publish records or send a CSR.
      waiting_for?: >-
        (dns_challenge|dns_records|identity_csr|organization|schemas|dns|dns_ttl|acme_ca|private_ca|log)
        The first three are the caller's to end.
      waiting_detail?: string
      waiting_until?: Time When the ACME CA's rate limit ends. Lists leave it out.
      failure?: Cause Why it is `FAILED`.
      reason?: Cause Why it was deprecated, suspended or ended.
      log_id?: Uuid Of its newest sealed entry.
      badge_url?: string Its public page.
      accept_bronze?: boolean It may go without TLSA.
      certificates?:
        properties:
          identity?: CertificateFacts
          server?: CertificateFacts
  Registration:
    properties:
      <<: *summary
      dns_records: DnsRecord[] What must be in DNS now. The caller publishes those of the `owner`.
      dns_records_to_remove: DnsRecord[] The owner's records that are no longer needed.
      notes?: string[] Such as why a record is left out, or which address in the card was not read.
      agent_card_url?: string
      capabilities_hash?: Digest Of the card's JCS form.
      capabilities_hash_without_signatures?: Digest The same without `signatures`, if it has them.
      schema_urls?: string[]
      domain_connect?:
        description: If the provider has no grant, and the host's DNS host has the registry's template.
        properties:
          dns_host: string As it calls itself.
          domain: string The zone.
          consented: boolean Whether the registry writes the TXT records by itself.
          apply_url?: string A signed link with which the owner publishes the missing TXT records.
          consent_url?: string A link with which the owner lets the registry write them from now on.
          cannot_hold: RecordType[] The types that neither link covers.
      compromised_keys?:
        description: Only in the answer to a revocation for `KEY_COMPROMISE`.
        items:
          properties:
            kind: (identity|server)
            spki_sha256: Digest
      affected?: KeyLoss[] The other registrations with those keys.
      renewal?:
        description: The newest one.
        properties:
          renewal_id: Uuid
          state: (PENDING|DONE|FAILED)
          identity_renewed?: boolean Its identity certificate can be fetched, whatever becomes of the server certificate.
          failure?: Cause
    examples:
      - registration_id: 550e8400-e29b-41d4-a716-446655440000
        ans_name: a2a://support.orders.PID-1234.v1.5.0.example.com
        short_name: *name
        fqdn: support.example.com
        version: v1.5.0
        release_channel: stable
        provider_id: PID-1234
        state: PENDING_VALIDATION
        revision: 2
        created_at: "2026-01-02T03:04:05Z"
        needs_owner: true
        waiting_for: dns_challenge
        dns_records:
          - name: _acme-challenge.support.example.com
            type: TXT
            value: u3Yq7Zr0
            ttl: 60
            managed_by: owner
            required: true
            seen: false
            zone_line: _acme-challenge.support.example.com. 60 IN TXT "u3Yq7Zr0"
        dns_records_to_remove: []
  CertificateFacts:
    properties:
      serial: Serial
      fingerprint: Digest
      spki_sha256: Digest
      not_before: Time
      not_after: Time
      renew_after?: Time While the agent is active.
      renewal_due?: boolean
      key_compromised?: boolean If so, it is no longer good, and its successor needs a new key.
      replaced?:
        description: Earlier certificates that are still good.
        items:
          properties:
            serial: Serial
            fingerprint: Digest
            good_until: Time
  DnsRecord:
    properties:
      name: string
      type: RecordType
      value: string
      ttl: Count
      managed_by: (registry|owner)
      required?: boolean Whether the registration waits for it.
      seen?: boolean Whether every name server had it when they were last asked.
      zone_line: string The record as a zone file spells it.
