listeners: [public]
about: >-
  Monitors compare what agents serve with what was sealed. Reports never command: the registry acts
  only on a mismatch that it then sees itself.
defaults: {tag: Monitoring}
operations:
  POST /v1/monitor/reports:
    id: reportFailure
    summary: Report a failure, as an enrolled monitor
    body: Report An `integrity_failure_detected`, with `check` and `evidence`, of at most 100 KiB.
    responses:
      202:
        description: Recorded.
        properties:
          status: (accepted)
      400: It is no failure, has no evidence, is another registrar's, or is too old or ahead of time.
      401: It is unsigned or badly signed, or its monitor is unknown or retired.
      404: There is no such live agent.
      409: It is not newer than this monitor's last report on that agent and `record_type`.
  GET /v1/monitor/feed:
    id: listReports
    summary: The built-in monitor's reports
    query:
      after?: {description: A sequence number., type: integer, minimum: -1}
      limit?: Limit 100 by default.
    responses:
      200:
        description: Oldest first. Only the newest are kept.
        properties:
          monitor_id: string
          public_key: Jwk
          reports:
            items:
              properties:
                sequence_number: Count
                report: Report
      404: No instance has had the role `monitor`.
  GET /v1/monitor/unsealed/{fqdn}:
    id: getUnsealed
    summary: What a host may serve that the log does not show
    description: A monitor asks before it reports. The answer is the registry's word, and is not signed.
    path: {fqdn: Host}
    responses:
      200:
        description: It can excuse a value that is served, but never a sealed record that is missing.
        properties:
          changing: boolean A change waits for the log.
          log_ids: Uuid[] Of each live version's newest entry.
          digests: string[] Of the records and files of versions that are coming or have gone.
          implied: string[] Those of them that follow from what is sealed. No other excuses a suspended agent.
schemas:
  Report:
    properties:
      event_type: (integrity_failure_detected|integrity_check_passed|integrity_check_incomplete)
      event_timestamp: Time
      monitor_id?: string
      worker_id?: string
      registrar_id: Identifier
      log_id?: Uuid The entry that was checked.
      fqdn: Host
      ans_name: AnsName
      check?:
        description: What failed.
        properties:
          record_type: (_ans|_ra-badge|_ans-badge|TLSA|HTTPS|SVCB|agent_card|schema|domain)
          failure_type: string Such as `MISSING` or `MISMATCH`.
          expected_value?: string
          actual_value?: string
      evidence?:
        description: The first two for a record, the last two for a file.
        properties:
          name?: string
          dns_answer?: Base64 The DNS message, with its signatures.
          url?: string
          content_sha256?: Digest
      checked?:
        description: What passed.
        properties:
          dns_records: Count
          dnssec: string
          agent_card: (verified|not_attested)
          schemas: Count
      reason?: string Why the check is incomplete.
      signature: DetachedJws Over the other members. Its `kid` is the RFC 7638 thumbprint of the monitor's key.
