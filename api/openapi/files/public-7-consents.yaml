listeners: [public]
about: A zone's owner can let the registry write an agent's TXT records, through the DNS host.
defaults:
  tag: Domain Connect
operations:
  GET /domain-connect/callback:
    id: takeConsent
    summary: Where the DNS host sends the owner's browser back to
    query:
      state?: string From the registration's `consent_url`.
      code?: string From the DNS host.
      error?: string Set if the owner declined.
    responses:
      200: {description: The consent is stored., content: &words {text/plain: string}}
      400: {description: There is no code or the DNS host refused it., content: {text/plain: string, application/json: Error}}
      404: {description: The link has been used or replaced., content: *words}
