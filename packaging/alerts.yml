# Prometheus alert rules for ansd. Scrape /metrics on each instance's internal listener, in a job
# named ansd.
#
# A counter appears at its first increment, which increase() does not see. So a rule on a rare
# event also asks whether the series is new: `COUNTER unless COUNTER offset PERIOD`.
groups:
  - name: ans-registry
    rules:
      - alert: AnsDown
        expr: up{job="ansd"} == 0 or absent(up{job="ansd"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: ansd cannot be scraped
          description: See `journalctl -u ansd`.

      - alert: AnsNotReady
        expr: ans_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The database or the log does not work
          description: /readyz says why. Run `ansd check-config`.

      - alert: AnsLogStopped
        expr: ans_log_database_restored == 1
        labels: {severity: critical}
        annotations:
          summary: The database is behind the published log, so nothing is signed
          description: Run `ansd recover`, as backup.md describes.

      - alert: AnsRegistrationsStalled
        expr: >
          max by (job, for) (ans_registrations_waiting{for=~"acme_ca|dns|private_ca|log|organization"}) > 0
          unless on (job) increase(ans_transitions_total{event="sealed"}[10m]) > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: Registrations wait for {{ $labels.for }}, and none finishes
          description: See `ansctl admin job list --failing`.

      - alert: AnsJobsFailing
        expr: max by (job, kind) (ans_jobs_failing) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Jobs of the kind {{ $labels.kind }} keep failing
          description: See `ansctl admin job list --failing`.

  - name: ans-dependencies
    rules:
      - alert: AnsAcmeFailing
        expr: >
          sum by (job) (rate(ans_acme_requests_total{status=~"none|40[013]|429|5.."}[10m]))
          / sum by (job) (rate(ans_acme_requests_total[10m])) > 0.4
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The ACME CA is down, or refuses the registry's account
          description: Orders are queued. Run `ansd check-config`.

      - alert: AnsDnsProviderFailing
        expr: >
          max by (job, zone) (ans_dns_zone_up == 0
          and on (job, instance, zone) increase(ans_dns_updates_total{outcome="failed"}[10m]) > 0) == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The provider of {{ $labels.zone }} is down, or refuses the registry's credential
          description: Updates are queued. Run `ansd check-config`; SIGHUP takes up a new credential.

      - alert: AnsDnsResolutionFailing
        expr: >
          sum by (job) (rate(ans_monitor_checks_total{outcome="unknown"}[2h]))
          / sum by (job) (rate(ans_monitor_checks_total[2h])) > 0.5
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The monitor gets no usable DNS answer for most agents
          description: Check dns.resolvers, and the way to the name servers.

      - alert: AnsTokenFailing
        expr: ans_token_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The PKCS#11 token does not sign
          description: Run `ansd check-config`.

      - alert: AnsFeedFailing
        expr: ans_log_nats_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: NATS is down, or refuses the registry's credential
          description: The feed catches up by itself once NATS takes it.

  - name: ans-expiry
    rules:
      # Half of the default ca.crl_lifetime, and two hours.
      - alert: AnsCrlStale
        expr: max by (job, issuer) (ans_ca_crl_age_seconds) > 14 * 3600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The CRL of {{ $labels.issuer }} is not being signed afresh
          description: An instance must have the role ra, and the issuer's key must sign.

      - alert: AnsDatedAhead
        expr: >
          min by (job) (ans_ca_crl_age_seconds) < -60
          or min by (job) (ans_ca_bundle_age_seconds) < -60
          or max by (job) (ans_log_head_timestamp_seconds) - time() > 60
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A CRL, the trust bundle or the tree head is dated in the future
          description: A clock is or was wrong. Set it right, then run `ansctl admin check`.

      # The default ca.certificate_lifetime, and a month.
      - alert: AnsIssuerExpiring
        expr: min by (job) (ans_ca_issuance_remaining_seconds) < 120 * 86400
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The private CA's chain is near its end
          description: See `ansctl admin ca status`.

      - alert: AnsListenerCertificateExpiring
        expr: >
          ans_listener_certificate_expiry_timestamp_seconds - time() < 14 * 86400
          unless ans_listener_certificate_expiry_timestamp_seconds - time()
          > ans_listener_certificate_lifetime_seconds / 4
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The certificate of the {{ $labels.listener }} listener is near its end
          description: Renew it, then send SIGHUP.

  - name: ans-agents
    rules:
      - alert: AnsAgentsExpired
        expr: >
          sum by (job) (increase(ans_transitions_total{event="identity_expired"}[1h]) > 0
          or (ans_transitions_total{event="identity_expired"}
          unless ans_transitions_total{event="identity_expired"} offset 1h))
        labels: {severity: warning}
        annotations:
          summary: Agents expired because their platform did not renew them
          description: Only the platform holds their keys. Tell it.

      - alert: AnsAgentCertificatesExpiring
        expr: max by (job, kind) (ans_agent_certificates{status="expiring"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Active agents' {{ $labels.kind }} certificates are near their end
          description: Their platform has not renewed them, or the ACME CA holds them up.

      - alert: AnsServerCertificatesExpired
        expr: max by (job) (ans_agent_certificates{kind="server",status="expired"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Active agents' server certificates have expired, so they do not verify
          description: They can still be renewed. Only the platform holds their keys. Tell it.

      - alert: AnsMonitorLagging
        expr: max by (job) (ans_monitor_lag_seconds) > 15 * 60
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The monitor's checks are late
          description: An instance must have the role monitor. Add one, or lengthen monitor.cycle.

      - alert: AnsDomainLost
        expr: >
          sum by (job) (increase(ans_transitions_total{event="domain_lost"}[1h]) > 0
          or (ans_transitions_total{event="domain_lost"}
          unless ans_transitions_total{event="domain_lost"} offset 1h))
        labels: {severity: warning}
        annotations:
          summary: Agents were revoked because their domain lapsed or changed hands
          description: The log lines with the event domain_lost name them.

  - name: ans-authentication
    rules:
      - alert: AnsApiAuthenticationFailures
        expr: >
          sum by (job) (increase(ans_api_authentication_failures_total[10m]) > 0
          or (ans_api_authentication_failures_total
          unless ans_api_authentication_failures_total offset 10m)) > 20
        labels: {severity: warning}
        annotations:
          summary: Many API calls have wrong credentials
          description: Someone is guessing, or a platform missed a rotation. The log has the addresses.

      - alert: AnsProducerAuthenticationFailures
        expr: >
          sum by (job) (increase(ans_log_internal_failures_total{code="INVALID_TOKEN"}[10m]) > 0
          or (ans_log_internal_failures_total{code="INVALID_TOKEN"}
          unless ans_log_internal_failures_total{code="INVALID_TOKEN"} offset 10m))
        labels: {severity: critical}
        annotations:
          summary: A call to the log's internal API has wrong credentials
          description: That listener should be private. The log lines "producer call" have the addresses.
