# For `promtool test rules`. Each test expects exactly these alerts to fire.
rule_files: [../../packaging/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a busy, healthy registry with ordinary errors is quiet
    interval: 1m
    input_series:
      - {series: 'up{job="ansd"}', values: 1x70 0 1x110}
      - {series: 'ans_ready{job="ansd"}', values: 1x70 0 1x110}
      - {series: 'ans_log_database_restored{job="ansd"}', values: 0x180}
      - {series: 'ans_registrations_waiting{job="ansd",for="acme_ca"}', values: 5x180}
      - {series: 'ans_transitions_total{job="ansd",event="sealed"}', values: 0+5x180}
      - {series: 'ans_jobs_failing{job="ansd",kind="ra.order"}', values: 1x30 0x150}
      - {series: 'ans_acme_requests_total{job="ansd",status="200"}', values: 0+50x180}
      - {series: 'ans_acme_requests_total{job="ansd",status="400"}', values: 0+5x180}
      # Another instance has since done the update.
      - {series: 'ans_dns_zone_up{job="ansd",instance="a",zone="z"}', values: 0x180}
      - {series: 'ans_dns_updates_total{job="ansd",instance="a",zone="z",outcome="failed"}', values: 0 1x179}
      - {series: 'ans_monitor_checks_total{job="ansd",outcome="right"}', values: 0+9x180}
      - {series: 'ans_monitor_checks_total{job="ansd",outcome="unknown"}', values: 0+1x180}
      - {series: 'ans_token_up{job="ansd"}', values: 1x180}
      - {series: 'ans_log_nats_up{job="ansd"}', values: 0x5 1x175}
      - {series: 'ans_ca_crl_age_seconds{job="ansd",issuer="i"}', values: 43200x180}
      - {series: 'ans_ca_issuance_remaining_seconds{job="ansd"}', values: 31536000x180}
      - {series: 'ans_listener_certificate_expiry_timestamp_seconds{job="ansd",listener="api"}', values: 2592000x180}
      # It lives for a day, and has 21 hours left at the end.
      - {series: 'ans_listener_certificate_expiry_timestamp_seconds{job="ansd",listener="public"}', values: 86400x180}
      - {series: 'ans_listener_certificate_lifetime_seconds{job="ansd",listener="public"}', values: 86400x180}
      - {series: 'ans_agent_certificates{job="ansd",kind="server",status="expiring"}', values: 1x10 0x170}
      - {series: 'ans_monitor_lag_seconds{job="ansd"}', values: 3600x10 2x170}
      - {series: 'ans_api_authentication_failures_total{job="ansd"}', values: 1+1x180}
      - {series: 'ans_log_internal_failures_total{job="ansd",code="INVALID_REQUEST"}', values: 1+1x180}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[3h])', eval_time: 3h, exp_samples: []}

  - name: owners who are slow are no fault of the registry
    interval: 1m
    input_series:
      - {series: 'up{job="ansd"}', values: 1x60}
      - {series: 'ans_registrations_waiting{job="ansd",for="dns_challenge"}', values: 5x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 1h, exp_samples: []}

  - name: a registry that nobody scrapes
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{alertname="AnsDown"}', value: 1}]

  - name: the registry's own parts fail
    interval: 1m
    input_series:
      - {series: 'up{job="ansd"}', values: 0x10}
      - {series: 'ans_ready{job="ansd"}', values: 0x10}
      - {series: 'ans_log_database_restored{job="ansd"}', values: 1x10}
      - {series: 'ans_token_up{job="ansd"}', values: 0x10}
      - {series: 'ans_ca_crl_age_seconds{job="ansd",issuer="i"}', values: 54000x10}
      - {series: 'ans_ca_issuance_remaining_seconds{job="ansd"}', values: 8640000x10}
      - {series: 'ans_listener_certificate_expiry_timestamp_seconds{job="ansd",listener="api"}', values: 86400x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="AnsDown"}', value: 1}
          - {labels: '{alertname="AnsNotReady"}', value: 1}
          - {labels: '{alertname="AnsLogStopped"}', value: 1}
          - {labels: '{alertname="AnsTokenFailing"}', value: 1}
          - {labels: '{alertname="AnsCrlStale"}', value: 1}
          - {labels: '{alertname="AnsIssuerExpiring"}', value: 1}
          - {labels: '{alertname="AnsListenerCertificateExpiring"}', value: 1}

  - name: a clock was ahead
    interval: 1m
    input_series:
      - {series: 'up{job="ansd"}', values: 1x60}
      - {series: 'ans_ca_crl_age_seconds{job="ansd",issuer="other"}', values: 100x60}
      - {series: 'ans_ca_crl_age_seconds{job="ansd",issuer="i"}', values: -172800x10 0x50}
      - {series: 'ans_ca_bundle_age_seconds{job="ansd"}', values: 0x20 -172800x10 0x29}
      - {series: 'ans_log_head_timestamp_seconds{job="ansd"}', values: 0x40 172800x19}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: &ahead [{labels: '{alertname="AnsDatedAhead"}', value: 1}]}
      - {expr: *firing, eval_time: 15m, exp_samples: []}
      - {expr: *firing, eval_time: 30m, exp_samples: *ahead}
      - {expr: *firing, eval_time: 38m, exp_samples: []}
      - {expr: *firing, eval_time: 55m, exp_samples: *ahead}

  - name: certificates are not renewed, and the monitor falls behind
    interval: 1m
    input_series:
      - {series: 'up{job="ansd"}', values: 1x20}
      - {series: 'ans_agent_certificates{job="ansd",kind="server",status="expiring"}', values: 1x20}
      - {series: 'ans_agent_certificates{job="ansd",kind="server",status="expired"}', values: 1x20}
      - {series: 'ans_listener_certificate_expiry_timestamp_seconds{job="ansd",listener="api"}', values: 18000x20}
      - {series: 'ans_listener_certificate_lifetime_seconds{job="ansd",listener="api"}', values: 86400x20}
      - {series: 'ans_monitor_lag_seconds{job="ansd"}', values: 1000+60x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AnsAgentCertificatesExpiring"}', value: 1}
          - {labels: '{alertname="AnsServerCertificatesExpired"}', value: 1}
          - {labels: '{alertname="AnsListenerCertificateExpiring"}', value: 1}
          - {labels: '{alertname="AnsMonitorLagging"}', value: 1}

  - name: the CA is down for long
    interval: 1m
    input_series:
      - {series: 'up{job="ansd"}', values: 1x70}
      - {series: 'ans_acme_requests_total{job="ansd",status="200"}', values: 500x70}
      - {series: 'ans_acme_requests_total{job="ansd",status="none"}', values: 1+1x70}
      - {series: 'ans_registrations_waiting{job="ansd",for="acme_ca"}', values: 2x70}
      - {series: 'ans_transitions_total{job="ansd",event="sealed"}', values: 40x70}
      - {series: 'ans_jobs_failing{job="ansd",kind="ra.order"}', values: 2x70}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="AnsAcmeFailing"}', value: 1}]
      - expr: *firing
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="AnsAcmeFailing"}', value: 1}
          - {labels: '{alertname="AnsRegistrationsStalled"}', value: 1}
          - {labels: '{alertname="AnsJobsFailing"}', value: 1}

  - name: the CA, a DNS provider and NATS refuse their credentials, and DNS does not resolve
    interval: 1m
    input_series:
      - {series: 'up{job="ansd"}', values: 1x20}
      - {series: 'ans_acme_requests_total{job="ansd",status="200"}', values: 1+1x20}
      - {series: 'ans_acme_requests_total{job="ansd",status="403"}', values: 1+1x20}
      - {series: 'ans_dns_zone_up{job="ansd",instance="a",zone="z"}', values: 0x20}
      - {series: 'ans_dns_updates_total{job="ansd",instance="a",zone="z",outcome="failed"}', values: 1+1x20}
      - {series: 'ans_log_nats_up{job="ansd"}', values: 0x20}
      - {series: 'ans_monitor_checks_total{job="ansd",outcome="unknown"}', values: 1+1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AnsAcmeFailing"}', value: 1}
          - {labels: '{alertname="AnsDnsProviderFailing"}', value: 1}
          - {labels: '{alertname="AnsFeedFailing"}', value: 1}
          - {labels: '{alertname="AnsDnsResolutionFailing"}', value: 1}

  - name: rare events fire the first time, end, and fire again
    interval: 1m
    input_series:
      - {series: 'up{job="ansd"}', values: 1x100}
      - {series: 'ans_transitions_total{job="ansd",event="identity_expired"}', values: _x5 1x84 2x10}
      - {series: 'ans_transitions_total{job="ansd",event="domain_lost"}', values: _x5 1x84 2x10}
      - {series: 'ans_api_authentication_failures_total{job="ansd"}', values: _x5 50x84 100x10}
      - {series: 'ans_log_internal_failures_total{job="ansd",code="INVALID_TOKEN"}', values: _x5 1x84 2x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 7m
        exp_samples: &rare
          - {labels: '{alertname="AnsAgentsExpired"}', value: 1}
          - {labels: '{alertname="AnsDomainLost"}', value: 1}
          - {labels: '{alertname="AnsApiAuthenticationFailures"}', value: 1}
          - {labels: '{alertname="AnsProducerAuthenticationFailures"}', value: 1}
      - {expr: *firing, eval_time: 80m, exp_samples: []}
      - {expr: *firing, eval_time: 92m, exp_samples: *rare}
