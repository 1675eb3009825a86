listeners: [api]
about: >-
  Each step happens whole or not at all, reaches every instance, and is sealed in the log. Its
  options go in the body; a query is refused.
defaults: {tag: Operating the CA, access: operator}
operations:
  GET /admin/ca:
    id: getCaStatus
    summary: See the issuers, and what to do next
    responses:
      200: CaStatus As it is now.
  GET /admin/certificates:
    id: listIssuedCertificates
    summary: List identity certificates, oldest first
    query:
      host?: Host
      issuer?: string
      serial?: Serial
      ra_id?: string
      provider?: string
      registration_id?: Uuid
      live?: boolean Only those that are neither expired nor revoked.
      limit?: {description: "Up to 1,000; 100 by default.", type: integer, minimum: 1, maximum: 1000}
      cursor?: Cursor
    responses:
      200:
        description: A page.
        properties:
          certificates:
            items:
              properties:
                serial: Serial
                status: (good|on_hold|revoked|expired|unsigned)
                host: Host
                issuer: string
                registration_id: Uuid
                provider_id: string
                ra_id: string
                spki_sha256: Digest
                not_before: Time
                not_after: Time
                revoked_at: Time|null
                reason: string|null
                certificate: Pem|null
          next_cursor: Cursor|null
  POST /admin/ca/rotate/start: &step
    id: startRotation
    summary: Add a new root to the trust bundle
    body?:
      additionalProperties: false
      properties: &options
        dry_run?: boolean Only check the step, and describe it.
        force?: boolean Go past `BUNDLE_TOO_NEW`, or past `LIVE_CERTIFICATES` by revoking them.
    example: {dry_run: true}
    responses: &done
      200: CaStep Done, or done already.
      409: One of `WRONG_PHASE`, `BUNDLE_TOO_NEW`, `LIVE_CERTIFICATES`, `ISSUER_AT_WORK` and `ISSUER_UNFIT`.
  POST /admin/ca/rotate/switch: {<<: *step, id: switchRotation, summary: Let the new root issue}
  POST /admin/ca/rotate/finish: {<<: *step, id: finishRotation, summary: Take the old root out of the bundle}
  POST /admin/ca/rotate/abort: {<<: *step, id: abortRotation, summary: Take the new root out again}
  POST /admin/ca/rotate/intermediate:
    id: rotateIntermediate
    summary: Put a new intermediate to work under the same root
    body?:
      additionalProperties: false
      properties:
        issuer?: string The one to replace. Without it, each call makes another.
        <<: *options
    responses: &named
      <<: *done
      404: There is no such issuer.
  POST /admin/ca/revoke:
    id: revokeIntermediate
    summary: Revoke an intermediate that is no longer at work
    body:
      additionalProperties: false
      properties:
        issuer: string
        reason?: string An RFC 5280 reason. By default `SUPERSEDED`.
        <<: *options
    responses: *named
  POST /admin/ca/compromise:
    id: compromiseIssuer
    summary: Declare an issuer's key stolen
    description: Every certificate below it is revoked, and so are the agents that depend on those.
    body:
      additionalProperties: false
      properties:
        issuer: string
        <<: *options
    responses: *named
  POST /admin/ca/csr:
    id: requestIntermediate
    summary: Make a key and a CSR for an offline root to sign
    body?:
      additionalProperties: false
      properties:
        dry_run?: boolean
    responses:
      200: CaStep With `csr`. A repeat uses the same key.
  POST /admin/ca/import:
    id: importIssuer
    summary: Start a rotation to your own issuer
    body:
      additionalProperties: false
      properties:
        certificate: Pem
        key?: Pem Leave it out for a certificate that answers a CSR.
        chain?: Pem In any order, up to a root.
        <<: *options
    responses: *done
schemas:
  CaStatus:
    properties: &status
      phase: (stable|started|switched)
      phase_since: Time
      active_issuer: string
      next_issuer: string|null
      previous_issuer: string|null
      switch_allowed_at: Time|null
      trusted_roots: string[]
      pin: Digest To hand to new clients.
      issuers: Issuer[]
      warnings: string[]
      summary: string
      next_step: string
  CaStep:
    properties:
      <<: *status
      dry_run: boolean
      changed: boolean
      csr?: Pem
      revoked_count: Count
      revoked:
        description: The first 1,000.
        items:
          properties:
            serial: Serial
            host: Host
            registration_id: Uuid
  Issuer:
    properties:
      id: string
      role: (root|intermediate)
      status: (active|next|trusted|retired|expired|revoked)
      parent: string|null
      subject: string
      serial: Serial
      fingerprint: Digest
      not_before: Time
      not_after: Time
      revoked_at: Time|null
      key_id: string|null Null if its key is kept elsewhere.
      cross_signed_by: string|null
      certificate_url: string
      crl_url: string|null
      live_certificates: Count
