listeners: [api, public]
about: The reference server's probes. Unlike those of the internal listener, they tell no cause.
defaults: {tag: Probes}
operations:
  GET /v2/admin/health:
    id: getOfficialHealth
    summary: Is the process alive?
    responses:
      200:
        description: It is.
        properties:
          status: (ok)
  GET /v2/admin/ready:
    id: getOfficialReadiness
    summary: Should it get requests?
    responses:
      200:
        description: It should.
        properties:
          status: (ready)
