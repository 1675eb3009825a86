listeners: [api]
about: Who may call the registry, and whose DNS it writes.
defaults: {tag: Operating accounts, access: operator}
operations:
  GET /admin/providers:
    id: listProviders
    summary: List providers
    query:
      limit?: Limit 100 by default.
      cursor?: Cursor
    responses:
      200:
        description: A page, by id.
        properties:
          providers: Provider[]
          next_cursor: Cursor|null
  POST /admin/providers:
    id: addProvider
    summary: Add a provider
    body:
      additionalProperties: false
      properties:
        provider_id?: Label It never changes. By default one is made up.
        name: string
        <<: &settings
          organization?: Organization
          organization_note?: string
          signed_revocations?: boolean
    example: {provider_id: PID-1234, name: Example Hosting, organization: approved}
    responses:
      201: Provider Added.
      409: The id is taken.
  GET /admin/providers/{id}:
    id: getProvider
    summary: Read a provider
    path: {id: Label}
    responses:
      200: Provider With its grants.
  PATCH /admin/providers/{id}:
    id: editProvider
    summary: Rename, approve or restrict a provider
    path: {id: Label}
    body:
      additionalProperties: false
      properties:
        name?: string A new name is sealed, and shows on every badge.
        <<: *settings
    example: {name: Example Holdings}
    responses:
      200: Provider As it is now.
  GET /admin/api-keys:
    id: listApiKeys
    summary: List API keys
    query: &provider
      provider_id?: Label
    responses:
      200:
        description: Without their secrets.
        properties:
          api_keys: ApiKey[]
  POST /admin/api-keys:
    id: addApiKey
    summary: Make an API key
    body:
      description: With either `provider_id` or `operator`.
      additionalProperties: false
      properties:
        provider_id?: Label
        operator?: boolean
        label?: string
    example: {provider_id: PID-1234, label: production}
    responses:
      201: ApiKey With its secret.
      404: &unknown There is no such provider.
  POST /admin/api-keys/{id}/rotate:
    id: rotateApiKey
    summary: Replace an API key
    path: &key
      id: string The part of the key before its colon.
    body?:
      additionalProperties: false
      properties:
        overlap?: Duration How long the old key goes on working. By default `24h`.
    example: {overlap: 1h}
    responses:
      201: ApiKey With its secret, and the key that it `replaces`.
  DELETE /admin/api-keys/{id}:
    id: retireApiKey
    summary: Retire an API key now
    path: *key
    responses:
      200: ApiKey Retired.
      409: It is the last operator's key.
  GET /admin/grants:
    id: listGrants
    summary: List grants
    query: *provider
    responses:
      200:
        description: All of them.
        properties:
          grants: Grant[]
  POST /admin/grants:
    id: addGrant
    summary: Grant a provider part of a managed zone
    description: The registry then writes that provider's records there. The most specific grant wins.
    body: Grant
    example: {subtree: agents.example.com, provider_id: PID-1234}
    responses:
      201: Grant Granted.
      404: *unknown
      409: The subtree is another provider's.
  DELETE /admin/grants/{subtree}:
    id: removeGrant
    summary: Take a grant back
    path: {subtree: string}
    responses:
      200:
        description: Taken back.
        properties:
          removed: string
schemas:
  ApiKey:
    properties:
      <<: &apiKey
        key_id: string
        provider_id: Label|null Null for an operator's.
        label: string
        created_at: Time
        expires_at: Time|null
      api_key?: string The whole key, `ID:SECRET`. It is shown only when it is made.
      replaces?:
        properties: *apiKey
  Grant:
    additionalProperties: false
    properties:
      subtree: string A managed zone, or a name within one.
      provider_id: Label
