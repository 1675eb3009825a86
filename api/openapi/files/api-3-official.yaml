listeners: [api]
about: >-
  What the `agentnameservice` SDKs and `ans-cli` call. These routes lead to the same registrations
  as the ones above, and ignore members that they do not know.
lanes: {V1: /v1/agents, V2: /v2/ans/agents}
defaults:
  tag: Official API
  access: anyKey
  refusals: official
  path:
    id: Uuid The `agentId`.
    csr: Uuid The `csrId`.
operations:
  POST /v1/agents/register: &register
    id: registerAgentV1
    summary: Register an agent
    description: Where the owner publishes the records, this waits up to 12 s for the challenges.
    access: provider
    body: OfficialRegistration
    example:
      agentDisplayName: Support agent
      agentHost: support.example.com
      version: 1.5.0
      endpoints: [{protocol: MCP, agentUrl: "https://support.example.com/mcp", transports: [STREAMABLE-HTTP]}]
      identityCsrPEM: &csr "-----BEGIN CERTIFICATE REQUEST-----\n..."
      serverCsrPEM: *csr
    responses:
      202: OfficialPending Accepted.
      409: One of `NAME_TAKEN`, `VERSION_NOT_HIGHER`, `TOO_MANY_VERSIONS` and `RECORD_SET_TOO_LARGE`.
  POST /v2/ans/agents:
    <<: *register
    id: registerAgentV2
  GET /v1/agents:
    id: searchAgents
    summary: Search your own agents, and everyone's active ones
    query:
      <<: &filters
        agentHost?: string A part of the host.
        agentDisplayName?: string A part of the name.
        version?: VersionRange
        protocol?: OfficialProtocol
        status?: string[] States, or `ALL`. By default `ACTIVE`, which leaves deprecated versions out.
        limit?: Limit 100 by default.
      offset?: Count
    responses:
      200:
        description: A page, oldest first.
        properties:
          agents: OfficialAgent[]
          totalCount: Count
          returnedCount: Count
          limit: Count
          offset: Count
          hasMore: boolean
  GET /v2/ans/agents:
    id: listOwnAgents
    summary: List your own agents
    query:
      <<: *filters
      cursor?: Cursor
    responses:
      200:
        description: A page, oldest first.
        properties:
          items: OfficialAgent[]
          returnedCount: Count
          limit: Count
          nextCursor: Cursor|null
          hasMore: boolean
  GET LANE/events:
    id: listAgentEvents
    summary: Read the feed
    description: This registry's agents only, and no deprecations.
    access: anyone
    query:
      lastLogId?: Uuid From the previous page.
      providerId?: string
      limit?: {description: Up to 200; 100 by default., type: integer, minimum: 1, maximum: 200}
    responses:
      200:
        description: A page may be empty and still move `lastLogId` on.
        properties:
          items:
            items:
              properties:
                logId: Uuid
                eventType: (AGENT_REGISTERED|AGENT_RENEWED|AGENT_REVOKED)
                createdAt: Time
                expiresAt?: Time
                agentId: Uuid
                ansName: ShortName
                agentHost: Host
                version: Version
                agentDisplayName: string
                agentDescription?: string
                providerId?: Label
                endpoints?: OfficialEndpoint[]
          lastLogId?: Uuid Absent at the end of the log.
  POST LANE/resolution:
    id: resolveAgent
    summary: Find the highest active version of a host
    body:
      properties:
        agentHost: Host
        version?: VersionRange
        releaseChannel?: string Only versions of this channel.
    example: {agentHost: support.example.com, version: ^1.0.0}
    responses:
      200:
        description: Stable versions come before other channels, and active ones before deprecated ones.
        properties:
          ansName: ShortName
          links: OfficialLink[]
      404: No active version matches.
  GET LANE/{id}:
    id: getAgent
    summary: Read an agent
    responses:
      200: OfficialAgent With its records.
  GET LANE/{id}/listing:
    id: getAgentListing
    summary: Read what is public of anyone's active agent
    responses:
      200: OfficialAgent Without its records.
  GET LANE/{id}/catalog-entry:
    id: getCatalogEntry
    summary: Read an agent as an entry of an AI Catalog
    refusals: problem
    responses:
      200: CatalogEntry With `url` for one protocol, and `data` for two.
      422:
        description: It is not active, or has no A2A or MCP card on its own host.
        content: {application/problem+json: Problem}
  GET LANE/{id}/ai-catalog:
    id: getCatalog
    summary: Fetch the AI Catalog of the agent's host
    refusals: problem
    etag: true
    responses:
      200:
        description: To publish at `/.well-known/ai-catalog.json`. It has the owner's active versions.
        content:
          application/ai-catalog+json:
            properties:
              specVersion: string
              host:
                properties:
                  identifier: Host
                  displayName: string
              entries: CatalogEntry[]
  GET LANE/{id}/challenge:
    id: getAgentChallenge
    summary: Read the challenges to publish
    responses:
      200:
        description: Publish every one. The list is empty once the domain is proved.
        properties:
          status: OfficialStatus
          challenges: OfficialChallenge[]
          createdAt: Time
          expiresAt: Time
  POST LANE/{id}/verify-acme:
    id: verifyAgentDomain
    summary: Wait for the domain to be proved
    description: &waits The registry goes on by itself. This makes it look now, and waits up to 12 s at a time.
    responses:
      202: OfficialProgress How far it has come.
      409: &ended The agent has ended.
      422: Either `ACME_CHALLENGE_MISSING`, or the reason for which the registration failed.
  POST LANE/{id}/verify-dns:
    id: verifyAgentRecords
    summary: Wait for the records to be seen
    description: *waits
    responses:
      202: OfficialProgress How far it has come.
      409: *ended
      422:
        description: As for `verify-acme`, or `DNS_RECORDS_MISSING` with the two lists.
        properties:
          status: (ERROR)
          code: Code
          message: string
          missingRecords?: OfficialRecord[]
          incorrectRecords?:
            items:
              properties:
                record: OfficialRecord
                expected: string
                found: string
  POST LANE/{id}/revoke:
    id: revokeAgent
    summary: Revoke an agent, or cancel a pending one
    header:
      X-Signature?: DetachedJws As for `POST /revoke`. Required if the provider has `signed_revocations`.
    body:
      properties:
        reason:
          description: The last two revoke for good as well, and are logged as `CESSATION_OF_OPERATION`.
          anyOf: [ReasonCode, (CERTIFICATE_HOLD|EXPIRED_CERT)]
        comments?: string Private. At most 1,000 bytes.
        compromisedKeys?: KeyKinds
        agentId?: Uuid Required with `X-Signature`, so that the signature is good for this agent only.
    example: {reason: KEY_COMPROMISE}
    responses:
      200:
        description: A repeat keeps the first reason.
        properties:
          agentId: Uuid
          ansName: ShortName
          status: (REVOKED|EXPIRED|FAILED)
          revokedAt: Time
          reason: string
          dnsRecordsToRemove: OfficialRecord[]
          affectedAgents?:
            description: The others with a compromised key, if there are any.
            items:
              properties:
                agentId: Uuid
                ansName: AnsName
                effect: KeyLossEffect
          links: OfficialLink[]
      409: It failed or expired, and the reason is not `KEY_COMPROMISE`.
  GET LANE/{id}/certificates/identity:
    id: listIdentityCertificates
    summary: Fetch the identity certificates
    responses: &certificates
      200: OfficialCertificate[] Those that have been sealed, newest first.
  POST LANE/{id}/certificates/identity: &submit
    id: submitIdentityCsr
    summary: Renew the identity certificate
    access: provider
    body:
      properties:
        csrPEM: Pem
    example: {csrPEM: *csr}
    responses:
      202:
        description: Accepted.
        properties:
          csrId: Uuid
          message: string With any challenges to publish.
      409: &inactive The agent is not active.
  GET LANE/{id}/certificates/server:
    id: listServerCertificates
    summary: Fetch the server certificates
    responses: *certificates
  POST LANE/{id}/certificates/server:
    <<: *submit
    id: submitServerCsr
    summary: Renew the server certificate from a CSR
  GET LANE/{id}/csrs/{csr}/status:
    id: getCsrStatus
    summary: See what became of a CSR
    responses:
      200:
        description: It is `SIGNED` once its certificate can be fetched.
        properties:
          csrId: Uuid
          type: (IDENTITY|SERVER)
          status: (PENDING|SIGNED|REJECTED)
          failureReason?: string
          submittedAt: Time
          updatedAt: Time
  POST LANE/{id}/certificates/server/renewal:
    id: startServerRenewal
    summary: Renew the server certificate from a CSR, or bring your own
    access: provider
    body:
      properties: &server
        serverCsrPEM?: Pem
        serverCertificatePEM?: Pem In place of the CSR.
        serverCertificateChainPEM?: Pem Its issuers.
    example: {serverCsrPEM: *csr}
    responses:
      202: OfficialRenewal Accepted. It is `PENDING_VALIDATION` or `ISSUING_CERTIFICATE`, even if it is done.
      409: *inactive
      422: A value is not allowed, or the renewal has failed already.
  GET LANE/{id}/certificates/server/renewal:
    id: getServerRenewal
    summary: Read that renewal
    responses:
      200: OfficialRenewal The newest one.
  DELETE LANE/{id}/certificates/server/renewal:
    id: cancelServerRenewal
    summary: Cancel that renewal
    responses:
      204: {description: Cancelled.}
      404: There is no such agent, or no renewal is under way.
      422: The renewal has finished.
  POST LANE/{id}/certificates/server/renewal/verify-acme:
    id: verifyServerRenewal
    summary: Wait for that renewal
    description: *waits
    responses:
      200: OfficialRenewal It is `COMPLETED`.
      202: OfficialRenewal It is `ISSUING_CERTIFICATE`.
      409: *ended
      422: Either `ACME_CHALLENGE_MISSING`, or the reason for which the renewal failed.
schemas:
  VersionRange:
    description: As in npm, `1.2.3`, `^1.2.3`, `~1.2.3` or `*`.
    type: string
    examples: [^1.0.0]
  CatalogCard:
    properties: &catalogCard
      identifier: string A `urn:air:` name, which its versions share.
      displayName: string Cut to 64 characters.
      mediaType: string
      url?: string Of its card.
      tags?: string[]
  CatalogEntry:
    properties:
      <<: *catalogCard
      data?:
        properties:
          specVersion: string
          entries: CatalogCard[]
      description?: string Cut to 150 characters.
      version: Version
      updatedAt: Time
      publisher:
        properties:
          identifier: Host
          displayName: string
          identityType: (dns)
      metadata:
        properties:
          ansName: ShortName
          agentHost: Host
          badgeUrl: string
      trustManifest:
        properties:
          identity: string
          attestations: ReceiptLink[]
  OfficialProtocol: >-
    (A2A|MCP|HTTP-API|HTTP_API) As with transports, `/v2` answers with underscores, and `/v1` as it
    was registered, but with hyphens in its feed.
  OfficialStatus: >-
    (PENDING_VALIDATION|PENDING_DNS|ACTIVE|REVOKED|EXPIRED|FAILED) A deprecated agent is `ACTIVE`
    here, and a suspended one `REVOKED`.
  OfficialRegistration:
    properties:
      agentDisplayName: string
      agentDescription?: string
      agentHost: Host
      version: Version
      endpoints: {description: From 1 to 16., items: OfficialEndpoint, minItems: 1, maxItems: 16}
      discoveryProfiles?: (ANS_TXT|ANS_DNSAID)[] The second adds SVCB records, and is the default on `/v2`.
      identityCsrPEM: Pem
      <<: *server
  OfficialEndpoint:
    properties:
      protocol: OfficialProtocol
      agentUrl: string On the agent's host.
      metaDataUrl?: string An https URL.
      metaDataHash?: string The SHA-256 of what that serves, as `SHA256:` and hex. It is checked.
      documentationUrl?: string
      transports?: (STREAMABLE-HTTP|STREAMABLE_HTTP|JSON-RPC|JSON_RPC|SSE|GRPC|REST|HTTP)[]
      functions?:
        items:
          properties:
            id: string
            name: string
            tags?: string[]
  OfficialLink:
    properties:
      rel: (self|transparency-log|agent-details)
      href: string
  OfficialRecord:
    properties:
      name: string
      type: RecordType
      value: string
      ttl: Count
      required: boolean
      purpose?: (DISCOVERY|BADGE|CERTIFICATE_BINDING) Absent for a challenge.
  OfficialChallenge:
    properties:
      type: (DNS_01)
      token: string
      dnsRecord:
        properties:
          name: string
          type: (TXT)
          value: string
      expiresAt: Time
  OfficialStep:
    properties:
      action: (CONFIGURE_DNS|VERIFY_DNS|VALIDATE_DOMAIN|WAIT)
      description: string
      endpoint: string The path to call next.
  OfficialPending:
    properties:
      agentId: Uuid
      ansName: ShortName
      status: (PENDING_VALIDATION|PENDING_CERTS|PENDING_DNS)
      nextSteps: OfficialStep[]
      challenges: OfficialChallenge[]
      dnsRecords: OfficialRecord[]
      expiresAt: Time
      links: OfficialLink[]
  OfficialAgent:
    properties:
      agentId: Uuid
      agentDisplayName: string
      agentDescription?: string
      agentHost: Host
      ansName: ShortName
      version: Version
      agentStatus: OfficialStatus
      status?: OfficialStatus The same, in lists.
      endpoints: OfficialEndpoint[]
      registrationTimestamp: Time
      lastRenewalTimestamp?: Time
      dnsRecords?: OfficialRecord[]
      registrationPending?: OfficialPending
      links: OfficialLink[]
  OfficialPhase: (DOMAIN_VALIDATION|CERTIFICATE_ISSUANCE|DNS_PROVISIONING|COMPLETED)
  OfficialProgress:
    properties:
      status: OfficialStatus
      phase: OfficialPhase
      completedSteps: OfficialPhase[]
      pendingSteps: OfficialPhase[]
      createdAt: Time
      updatedAt: Time
      expiresAt?: Time
  OfficialCertificate:
    properties:
      csrId: Uuid
      certificatePEM: Pem
      chainPEM?: Pem Its issuers.
      certificateSubject: string
      certificateIssuer: string
      certificateSerialNumber: Serial
      certificatePublicKeyAlgorithm: string
      certificateValidFrom: Time
      certificateValidTo: Time
  OfficialRenewal:
    properties:
      renewalType: (SERVER_CSR|SERVER_BYOC)
      status: (PENDING_VALIDATION|ISSUING_CERTIFICATE|COMPLETED|FAILED)
      csrId?: Uuid
      challenges?:
        properties:
          dns01: OfficialChallenge The first of `all`.
          all: OfficialChallenge[] Publish every one.
      tlsaDnsRecord?: OfficialRecord
      failureReason?: string
      nextStep: OfficialStep
      expiresAt: Time
