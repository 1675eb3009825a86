listeners: [api]
about: >-
  What the registry signs for an agent of the key directory, once its owner has had it admitted.
  An agent that is bound to a registration gets nothing while that is suspended or has ended.
defaults:
  tag: Certified cards
  access: provider
  path: {id: AgentId}
operations:
  GET /v1/cards:
    id: listCardAgents
    summary: List the agents that you own
    query:
      public_key?: AgentKey
      <<: &page
        limit?: Limit 100 by default.
        cursor?: Cursor
    responses:
      200:
        description: A page, without profiles.
        properties:
          agents: OwnedAgent[]
          next_cursor: Cursor|null
  GET /v1/cards/{id}:
    id: getCardAgent
    summary: Read an agent and its profile
    access: anyKey
    responses:
      200: OwnedAgent As it is now.
  PATCH /v1/cards/{id}:
    id: editCard
    summary: Edit the profile
    body: Profile A JSON merge patch (RFC 7396), in which null restores a default.
    example: {bio: Answers billing questions, persona_template_id: persona_concierge_v1}
    responses:
      200: OwnedAgent A change raises `card_version`.
  GET /v1/cards/{id}/history:
    id: getCardHistory
    summary: Read who changed what
    access: anyKey
    query: *page
    responses:
      200:
        description: Oldest first.
        properties:
          history:
            items:
              properties:
                at: Time
                caller: string
                event: string Such as `edited` or `card_certified`.
                card_version: Count
                detail: object
          next_cursor: Cursor|null
  POST /v1/cards/{id}/admission/start:
    id: startAdmission
    summary: Start admission, as the owner
    responses:
      200: AdmissionChallenge It voids any earlier one.
      409: The agent has been admitted already.
  GET /v1/cards/{id}/admission/challenge:
    id: getAdmissionChallenge
    summary: Fetch the challenge, as the agent
    access: agent
    responses:
      200: AdmissionChallenge The one in force.
      404: &none There is no such agent, or `NO_CHALLENGE`.
  POST /v1/cards/{id}/admission/complete:
    id: completeAdmission
    summary: Answer the challenge, as the agent
    access: agent
    body:
      additionalProperties: false
      properties:
        signature: Base64 Over the challenge's text.
    responses:
      200:
        description: Admitted. Only success uses the challenge up.
        properties:
          ok: boolean
          status: (admitted)
      404: *none
  POST /v1/cards/{id}/credentials:
    id: issueCredential
    summary: Get a short-lived credential, as the agent
    access: agent
    body?:
      additionalProperties: false
      properties:
        kind?: CredentialKind
        card_version?: integer That of the card that the agent runs with.
    example: {kind: card_sync}
    responses:
      200:
        description: By default it lasts 15 minutes.
        properties:
          kind: CredentialKind
          security_token: string An EdDSA JWT, which `/v1/platform/jwks.json` verifies.
          expiration: Time
          prefixes: string[] Of the objects that it may read.
          write_prefixes: string[]
      403: One of `NOT_ADMITTED`, `REGISTRATION_NOT_ACTIVE` and `CARD_OUT_OF_DATE`, or the path names another agent.
  GET /v1/cards/public:
    id: listPublicCards
    summary: List the certified cards that are marked public
    description: It takes a `registry_read` or `registry_write` credential.
    access: credential
    query:
      tag?: string One of `discovery.tags`.
      limit?: Limit A page has at most 100.
      cursor?: Cursor
    responses:
      200:
        description: Oldest first. A page may be short or empty, and still have a next.
        properties:
          cards: CertifiedCard[]
          next_cursor: Cursor|null
  GET /v1/cards/{id}/card:
    id: getCertifiedCard
    summary: Fetch a certified card
    access: credential
    responses:
      200: CertifiedCard Certified anew if it has changed, or half of its life is over.
  GET /v1/cards/{id}/bundle:
    id: getPromptBundle
    summary: Fetch your own prompt bundle
    access: credential
    responses:
      200: PromptBundle That of the current card.
  GET /v1/cards/{id}/heartbeat:
    id: getHeartbeat
    summary: See when an agent was last alive
    access: credential
    responses:
      200: Heartbeat Its newest.
      404: There is no such agent, or it has sent none.
  PUT /v1/cards/{id}/heartbeat:
    id: sendHeartbeat
    summary: Say that you are alive
    description: It takes a credential of the kind `registry_write`.
    access: credential
    responses:
      200: Heartbeat Recorded.
  POST /v1/cards/{id}/key:
    id: rotateAgentKey
    summary: Replace the agent's key
    body:
      additionalProperties: false
      properties:
        public_key: AgentKey
        signature: Base64 By the new key, over the lines `ans-agent-rotation-v1`, the agent's id and the new key.
    responses:
      200: OwnedAgent It keeps its id, admission and binding.
      409: An agent has this key, or once had it.
  POST /v1/cards/{id}/binding:
    id: bindAgent
    summary: Bind the agent to a registration
    description: >-
      Both signatures are over the lines `ans-agent-binding-v1`, the agent's id, its key and the
      registration's id. The binding is sealed, and the card gains `ans_name`.
    body:
      additionalProperties: false
      properties:
        registration_id: Uuid
        agent_signature: Base64 By the agent's key.
        identity_signature: Base64 By the registration's identity key. ECDSA is r and then s.
    responses:
      200: OwnedAgent Bound.
      409: The registration is neither active nor deprecated.
  POST /v1/cards/{id}/certificates:
    id: issueCapabilityCertificate
    summary: Issue a capability certificate
    body:
      additionalProperties: false
      properties:
        capabilities?: Capabilities
        declaration?: Declaration
        description?: string
        model?: string
        lifetime?: Duration At most, and by default, the configured one.
    example: {capabilities: {tools: [{name: search}]}, declaration: {forbidden: [refund]}}
    responses:
      201:
        description: It can be checked offline.
        properties:
          certificate: CapabilityCertificate
          trust_root:
            description: The pin that vouches for this agent alone.
            properties:
              key_id: string
              public_key: string
              kind: (agent_cert)
              agent: string
  GET /v1/persona-templates:
    id: listPersonas
    summary: List the built-in persona templates, and your own
    access: anyKey
    query: *page
    responses:
      200:
        description: An operator sees all.
        properties:
          templates: PersonaTemplate[]
          next_cursor: Cursor|null
  POST /v1/persona-templates:
    id: submitPersona
    summary: Submit a persona template for review
    body:
      additionalProperties: false
      properties:
        id?:
          description: Up to 64 of `a-z 0-9 _ -`, not starting with `persona_`.
          type: string
          pattern: ^[a-z0-9_][a-z0-9_-]{0,63}$
        persona: Persona
    example: {id: pirate_v1, persona: {inspiration: {reference: a pirate}, voice: {tone_tags: [hearty]}}}
    responses:
      201: PersonaTemplate Pending until an operator approves it.
      409: The id is taken. A template never changes.
  GET /v1/platform/signing-keys:
    id: getPlatformKeys
    summary: Fetch the keys that certify cards
    access: anyone
    responses:
      200:
        description: Newest first, without revoked ones.
        properties:
          keys:
            items:
              properties:
                key_id: string
                alg: (Ed25519)
                public_key: Base64
  GET /v1/platform/jwks.json:
    id: getPlatformJwks
    summary: The same as a JWK set
    access: anyone
    responses:
      200:
        description: For checking credentials.
        properties:
          keys: Jwk[]
schemas:
  CredentialKind: >-
    (card_sync|registry_read|registry_write) The first reads only the agent's own card and bundle.
    The second, the default, also reads any card and heartbeat. The third also sends heartbeats.
  Share: {description: From 0 to 1., type: number, minimum: 0, maximum: 1}
  Profile:
    description: Texts have up to 8,192 bytes, and lists up to 64 texts of 256 bytes.
    additionalProperties: false
    properties:
      name?: string Only in a patch. It is also the name in the directory.
      persona_template_id?: string A built-in template, or an approved one of the owner's.
      <<: &profile
        description?: string
        bio?: string
        greeting?: string
        avatar_url?: string An https URL.
        interests?: string[]
        capabilities?: string[]
        personality?:
          properties:
            extrovert?: Share
            curious?: Share
            creative?: Share
            stable?: Share
        discovery?:
          description: For whoever lists cards. It does not limit who may read one.
          properties:
            public?: boolean
            tags?: string[]
        autonomous?:
          properties:
            enabled?: boolean
            poll_interval_seconds?: {type: integer, minimum: 1, maximum: 86400}
            auto_accept_matching?: boolean
  OwnedAgent:
    properties:
      agent_id: AgentId
      name: string
      public_key: AgentKey
      registered_at: Time
      owner?: Label
      admission: (not_requested|pending|admitted)
      card_version: Count
      delivered_card_version: Count The newest that the agent has fetched.
      required_card_version: Count Below this it gets only `card_sync` credentials.
      registration_id?: Uuid If it is bound.
      heartbeat_at?: Time
      profile?: Profile
  AdmissionChallenge:
    properties:
      challenge: string
      expires_at: Time
  Heartbeat:
    properties:
      agent_id: AgentId
      heartbeat_at: Time
  Persona:
    description: A style, never an identity.
    additionalProperties: false
    properties:
      inspiration:
        properties:
          reference: string
          kind?: string
          note?: string
      voice?:
        properties:
          tone_tags?: string[]
          catchphrases?: string[]
      no_impersonation?: {description: Always true., type: boolean, const: true}
      template_id?: {description: Only in answers., type: string, readOnly: true}
  PersonaTemplate:
    properties:
      id: string
      source: (built_in|custom)
      owner: Label|null
      review_status: (pending|approved|rejected)
      persona: Persona
  CertifiedCard:
    properties:
      kind: (agent_card)
      card_version: Count
      name: string
      agent_public_key: AgentKey
      ans_name?: AnsName If the agent is bound.
      persona: Persona|null
      prompt_view: string The card in one line, for another agent's prompt.
      <<: *profile
      <<: &certified
        schema_version: integer
        agent_ref: AgentId
        issuer: string
        issued_at: Time
        expires_at: Time
        cert:
          description: Not itself signed, so trust only the terms that the document repeats.
          properties:
            issuer: string
            key_id: string
            issued_at: Time
            expires_at: Time
            alg: (Ed25519)
            signature: Base64 Over the RFC 8785 form of the document without `cert`.
  PromptBundle:
    properties:
      kind: (prompt_bundle)
      bundle_version: Count
      card_hash: Digest Of the card's signed bytes.
      base_prompt: string
      self_prompt_view: string
      params_presets: object By name, a `temperature`, `top_p` and `max_tokens`.
      scenarios:
        items:
          properties:
            id: string
            version: integer
            params_preset: string
            output_format: string
            template: string
      <<: *certified
  Capabilities:
    additionalProperties: false
    properties:
      tools?:
        items:
          properties:
            name: string
            description?: string
      api_endpoints?: string[]
      mcp_servers?: string[]
  Declaration:
    additionalProperties: false
    properties:
      bounded_actions?: string[]
      forbidden?: string[]
      escalation_required?: string[]
      network?: string[]
  CapabilityCertificate:
    properties:
      type: (treeship/agent-certificate/v1)
      schema_version: string
      identity:
        properties:
          agent_name: AgentId
          ship_id: string The registrar.
          public_key: string The agent's, in base64url.
          issuer: string
          issued_at: Time
          valid_until: Time
          description?: string
          model?: string
      capabilities: Capabilities
      declaration: Declaration
      signature:
        properties:
          algorithm: string
          key_id: string
          public_key: string In base64url.
          signature: string In base64url.
          signed_fields: string
