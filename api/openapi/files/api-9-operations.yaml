listeners: [api]
about: Jobs, checks, monitors and reviews.
defaults: {tag: Operating the registry, access: operator}
operations:
  GET /admin/jobs:
    id: listJobs
    summary: List queued work
    query:
      failing?: boolean Only jobs whose last run failed.
      limit?: Limit 100 by default.
    responses:
      200:
        description: The first of them.
        properties:
          jobs:
            items:
              properties:
                kind: string
                key: string
                run_at: Time
                running: boolean
                failures: Count
                last_error: string
  POST /admin/jobs/retry:
    id: retryJobs
    summary: Retry every failing job now
    responses:
      200:
        description: They no longer wait out their backoff.
        properties:
          retried: Count
  GET /admin/check:
    id: checkRegistry
    summary: Check that the database, DNS and the log agree
    query:
      cursor?: Cursor
    responses:
      200:
        description: One page of one part. Go on until `next_cursor` is null.
        properties:
          part: (registrations|dns|log)
          checked: Count
          faults:
            items:
              properties:
                code: Code
                subject: string
                message: string
          next_cursor: Cursor|null
  POST /admin/revoke:
    id: revokeAll
    summary: End all that one instance or provider registered
    body:
      description: With `ra_id`, `provider_id` or both.
      additionalProperties: false
      properties:
        ra_id?: string
        provider_id?: Label
        reason_code: ReasonCode
        reason_description?: string
        compromised_keys?: KeyKinds
        dry_run?: {description: True by default., type: boolean, default: true}
        cursor?: Cursor
    example: {ra_id: ra-3, reason_code: CA_COMPROMISE}
    responses:
      200:
        description: Up to 100 at a time. Go on until `next_cursor` is null.
        properties:
          dry_run: boolean
          registrations:
            items:
              properties:
                registration_id: Uuid
                ans_name: AnsName
                was: State
          affected:
            description: With `KEY_COMPROMISE`, the others that have a key of this page's.
            items:
              properties:
                registration_id: Uuid
                ans_name: AnsName
                effect: {anyOf: [KeyLossEffect, (would_lose_key)]}
          next_cursor: Cursor|null
      404: There is no such provider.
  POST /admin/reseal:
    id: reseal
    summary: Seal again the agents whose newest entry has a compromised producer key
    description: Safe to repeat. An agent is listed until its new entry is in the log.
    body:
      additionalProperties: false
      properties:
        dry_run?: boolean False by default.
        cursor?: Cursor
    example: {dry_run: true}
    responses:
      200:
        description: Up to 100 at a time. Go on until `next_cursor` is null.
        properties:
          dry_run: boolean
          registrations:
            items:
              properties:
                registration_id: Uuid
                ans_name: string
                state: State|null Null if only the log knows the agent. It is then sealed as revoked.
                void_entry: Count Its sequence number.
                forged: boolean The database does not show that the registry made that entry.
                problem?: string Why it stays void.
          next_cursor: Cursor|null
  GET /admin/monitors:
    id: listMonitors
    summary: List monitors
    responses:
      200:
        description: All in one page.
        properties:
          monitors: Monitor[]
          next_cursor: Cursor|null
  POST /admin/monitors:
    id: enrolMonitor
    summary: Enrol a monitor, so that its reports count
    body:
      additionalProperties: false
      properties:
        name: string 1 to 200 bytes.
        public_key: Pem
    responses:
      201: Monitor Enrolled.
      409: The key is or was a monitor's.
  DELETE /admin/monitors/{id}:
    id: retireMonitor
    summary: Retire a monitor
    path: {id: string}
    responses:
      200: Monitor Its reports stop counting at once.
  POST /admin/persona-templates/{id}/approve:
    id: approvePersona
    summary: Approve a provider's persona template
    path: {id: string}
    responses:
      200: PersonaTemplate Its owner may now use it.
  POST /admin/persona-templates/{id}/reject:
    id: rejectPersona
    summary: Reject one
    path: {id: string}
    responses:
      200: PersonaTemplate It leaves every card that had it.
  POST /admin/cards/{id}/require-update:
    id: requireCardUpdate
    summary: Withhold an agent's credentials until it has its current card
    path: {id: AgentId}
    responses:
      200:
        description: Until then it gets only `card_sync`.
        properties:
          agent_id: AgentId
          required_card_version: Count
schemas:
  Monitor:
    properties:
      monitor_id: string The RFC 7638 thumbprint of its key.
      name: string
      built_in: boolean
      enrolled_at: Time
      retired_at: Time|null
