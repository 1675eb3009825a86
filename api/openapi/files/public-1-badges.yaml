listeners: [public]
about: >-
  An agent appears here once its first entry is sealed. Where there is a page too, a client gets it
  if its `Accept` names `text/html` and likes `application/json` no better.
defaults:
  tag: Badges
  path:
    id: string The registration's id, or either spelling of its name.
operations:
  GET /registration/{id}:
    id: getBadge
    summary: Is this agent trustworthy now?
    description: >-
      An old entry proves under every later head, so only `status_proof` shows that a badge is fresh.
    responses:
      200:
        description: The badge for the agent's newest entry.
        content: {application/json: Badge, text/html: string}
      <<: &pageErrors
        400: {description: The request is malformed., content: &either {application/json: Error, text/html: string}}
        404: {description: The log has no such agent., content: *either}
        503: {description: The database or a key is out of reach., content: *either}
  GET /registration/{id}/audit:
    id: getAudit
    summary: An agent's entries, each with its proof
    query:
      before?: {description: A `next_before`., type: integer, minimum: 1}
      limit?: {description: Up to 100; 20 by default., type: integer, minimum: 1, maximum: 100}
    responses:
      200:
        description: Newest first.
        content:
          application/json:
            properties:
              registration_id: Uuid
              entries: Entry[]
              next_before?: Count
          text/html: string
      <<: *pageErrors
  GET /registration/{id}/badge.svg:
    id: getBadgeImage
    summary: The status as an image
    etag: true
    responses:
      200: {description: Anyone can copy an image so it is no evidence., content: &image {image/svg+xml: string}}
      404: {description: An image that says so., content: *image}
  GET /:
    id: getFrontPage
    summary: The front page, and its search
    query:
      q?: string Words to search for, a host, a name or a registration's id.
      page?: string From the link to more results.
    responses:
      200: {description: The newest entries or what was found., content: {text/html: string}}
      <<: *pageErrors
schemas:
  BadgeStatus: (VERIFIED|DEPRECATED|SUSPENDED|EXPIRED|REVOKED)
  Badge:
    properties:
      attestation:
        properties:
          log_id: Uuid
          sequence_number: Count
          leaf_hash: Digest
          ans_name: AnsName
          fqdn: Host
          status: BadgeStatus As it is now, which may be worse than the entry says.
          provider:
            properties:
              id: Label
              name: string As it is now.
          attestations: Attestations
          event_timestamp: Time
          ra_id: Identifier
          registrar_id: Identifier
          producer_key_id: Identifier
          producer_key_compromised?: boolean The entry is void, and `status` is SUSPENDED at best.
          producer_signature: DetachedJws Over the entry's event.
      attestation_signature: DetachedJws By the badge key, over `attestation`.
      log_entry: Envelope Its JCS form is the leaf.
      current_proof: Proof
      status_proof:
        properties:
          data:
            properties:
              leaf_hash: Digest
              status: BadgeStatus
              producer_key_compromised?: boolean
              iat: Count Unix seconds.
              exp: Count By default 5 minutes later.
          signature: DetachedJws By the badge key, over `data`.
      expires_at: Time When the first of its two certificates does.
      warnings: string[]
  Proof:
    description: An RFC 6962 inclusion proof.
    properties:
      leaf_index: Count
      tree_size: Count
      tree_version: integer
      path: Digest[]
      root_hash: Digest
      root_signature: DetachedJws Over the text of `root_hash`. It does not bind the size.
      tree_head: TreeHead This does.
