listeners: [internal]
about: For load balancers, supervisors and Prometheus.
defaults: {tag: Health, refusals: internal}
operations:
  GET /healthz:
    id: getHealth
    summary: Is the process alive?
    responses:
      200:
        description: It is.
        properties:
          status: (ok)
  GET /readyz:
    id: getReadiness
    summary: Should it get requests?
    description: An outage of the ACME CA or of DNS makes no instance unready, since work is queued.
    responses:
      200:
        description: It should.
        properties:
          status: (ready)
      503: It is stopping, its database is out of reach, or its log cannot sign.
  GET /metrics:
    id: getMetrics
    summary: This instance's metrics
    responses:
      200: {description: In Prometheus's text format., content: {text/plain: string}}
