listeners: [api]
about: The caller's own account, and the keys that can sign the revocation of any of its agents.
defaults: {tag: Provider, access: provider}
operations:
  GET /provider:
    id: getOwnProvider
    summary: Read your id, name and grants
    responses:
      200: Provider Without the operator's notes.
  GET /provider/signing-keys:
    id: listSigningKeys
    summary: List your signing keys
    responses:
      200:
        description: Retired ones too.
        properties:
          signing_keys: SigningKey[]
  POST /provider/signing-keys:
    id: addSigningKey
    summary: Add a signing key
    body:
      additionalProperties: false
      properties:
        public_key_pem: Pem P-256, P-384, RSA or Ed25519.
        kid?: Identifier By default it is made from the key.
    example: {public_key_pem: "-----BEGIN PUBLIC KEY-----\n...", kid: revocations-2026}
    responses:
      201: SigningKey Added.
      409: The `kid` names another key, or has been retired.
  DELETE /provider/signing-keys/{kid}:
    id: retireSigningKey
    summary: Retire a signing key
    path: {kid: Identifier}
    responses:
      200: SigningKey It signs nothing from now on.
schemas:
  Organization: >-
    (unchecked|approved|waived) Only `approved` is sealed as validated. An `unchecked` provider can
    register only if the configured organization service vouches for it.
  Provider:
    properties:
      provider_id: Label
      name: string
      organization: Organization
      organization_by?: string Who decided that, and when. For operators.
      organization_note?: string For operators.
      signed_revocations: boolean Whether the official API's revocations need `X-Signature` too.
      created_at: Time
      grants?: string[] The subtrees in which the registry writes its records. Only in a `GET` of one provider.
  SigningKey:
    properties:
      kid: Identifier
      algorithm: (ES256|ES384|RS256|EdDSA)
      fingerprint: Digest
      created_at: Time
      retired_at: Time|null
