listeners: [api]
about: The registry's own keys, and those of the registrars that seal in its log.
defaults: {tag: Operating keys and the log, access: operator}
operations:
  GET /admin/keys:
    id: listStoredKeys
    summary: List the registry's keys
    responses:
      200:
        description: Never a private key.
        properties:
          keys:
            items:
              properties:
                key_id: string
                purpose: (root|intermediate|log|badge|producer|acme|bundle|platform|monitor)
                type: string
                spki_sha256: Digest
                created_at: Time
                custody: (master_key|token)
                master_key_id: string|null
  GET /admin/keys/master:
    id: getMasterKeys
    summary: See which master keys each instance has
    responses:
      200: MasterKeys With the next step of a rotation.
  POST /admin/keys/master/rewrap:
    id: rewrapKeys
    summary: Wrap every key under the current master key
    body?:
      additionalProperties: false
      properties:
        dry_run?: boolean
        force?: boolean Pass over instances that run no more.
    responses:
      200: MasterKeys With `dry_run` and `rewrapped`.
      409: An instance is on another master key.
  GET /admin/keys/acme:
    id: getAcmeAccount
    summary: Read the ACME account
    responses: &account
      200: AcmeAccount As it is now.
      404: There is none until the first order.
  POST /admin/keys/acme/rotate:
    id: rotateAcmeKey
    summary: Replace the ACME account's key
    responses: *account
  GET /admin/platform/signing-keys:
    id: listPlatformKeys
    summary: List the keys that certify cards
    responses:
      200:
        description: Newest first.
        properties:
          keys:
            items:
              properties:
                <<: &platformKey
                  key_id: string
                  status: (active|retired|revoked)
                public_key: Base64
                created_at: Time
  POST /admin/platform/signing-keys/rotate:
    id: rotatePlatformKey
    summary: Certify cards with a new key
    responses:
      200: {description: The new key. The old one stays published., properties: *platformKey}
  POST /admin/platform/signing-keys/{key_id}/revoke:
    id: revokePlatformKey
    summary: Stop publishing one of those keys
    path: {key_id: string}
    responses:
      200: {description: If it was in use then a new one is made., properties: *platformKey}
  GET /admin/log:
    id: getLogStatus
    summary: See the log's head and keys, and whether it can sign
    responses:
      200:
        description: As this instance sees it.
        properties:
          origin: string
          registrar_id: Identifier
          ra_id: Identifier
          ready: boolean
          problem?: Error Why it is not ready.
          tree_size?: Count
          tree_head?: TreeHead
          <<: &logKeys
            tree_version: integer
            log_key: LogKey
            badge_key: LogKey
            fingerprint_records: string[] The keys' TXT values.
  POST /admin/log/rotate-key:
    id: rotateLogKeys
    summary: Replace the log key and the badge key
    responses:
      200: {description: The new keys. Old proofs still verify., properties: *logKeys}
  GET /admin/log/producers:
    id: listProducers
    summary: List the instances that may seal
    responses:
      200:
        description: This registry's own too.
        properties:
          producers: Producer[]
  POST /admin/log/producers:
    id: addProducer
    summary: Let another registrar's instance seal
    body: Producer
    example: {ra_id: ra-guest-1, registrar_id: guest-registrar}
    responses:
      201: Producer Bound for good.
      409: The instance is another registrar's, or the registrar is this one.
  GET /admin/log/producer-keys:
    id: listAllProducerKeys
    summary: List producer keys
    query:
      ra_id?: Identifier
      limit?: Limit
      cursor?: Cursor
    responses:
      200: ProducerKeys A page, by id.
  DELETE /admin/log/producer-keys/{key_id}:
    id: revokeAnyProducerKey
    summary: Revoke a producer key
    path: {key_id: Identifier}
    query: {reason: ProducerKeyReason}
    responses:
      200: ProducerKey The entries that it signed are flagged.
schemas:
  MasterKeys:
    properties:
      master_keys:
        items:
          properties:
            master_key_id: string
            keys: Count How many it wraps.
            current: boolean
            configured: boolean On the instance that answers.
      instances:
        items:
          properties:
            ra_id: Identifier
            master_key_id: string
            other_master_key_ids: string[]
            loaded_at: Time
      next_step: string
      dry_run?: boolean
      rewrapped?: Count
  AcmeAccount:
    properties:
      <<: &acmeAccount
        directory: string
        account_url: string
        key_thumbprint: string
        key_created_at: Time
      other_accounts?:
        description: Those at later CAs of the list.
        items:
          properties: *acmeAccount
  Producer:
    additionalProperties: false
    properties:
      ra_id: Identifier
      registrar_id: Identifier
