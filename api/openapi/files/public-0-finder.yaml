listeners: [public]
about: >-
  Search, as Agentic Resource Discovery defines it. Names, descriptions and tags are their
  publishers' own words, and a score says nothing of trust: verify an agent before you call it.
defaults: {tag: Finder, refusals: problem}
operations:
  POST /v1/search:
    id: search
    summary: Find agents in force
    description: It ranks at most 2,000 matches, so narrow a search that has more.
    body:
      properties:
        query:
          properties:
            text: &text >-
              string Up to 64 terms and 4,096 bytes, and never syntax. Every term must match a whole
              word, without regard to case or accents.
            filter?: FinderFilter
        pageSize?: {description: 10 by default. More than 100 is taken as 100., type: integer, minimum: 1}
        pageToken?: string From the previous page of the same query.
        federation?: (auto|referrals|none) They are alike here, as every log that it follows is in the index.
    example: {query: {text: flight booking, filter: {tags: [travel]}}}
    responses:
      200:
        description: The best first.
        properties:
          results: FinderResult[]
          pageToken?: string Absent at the end.
          staleSince?: StaleSince
  POST /v1/explore:
    id: explore
    summary: Count what matches, by tag, capability, type or host
    body:
      properties:
        query?:
          properties:
            text?: *text
            filter?: FinderFilter
        resultType:
          properties:
            facets:
              minItems: 1
              items:
                properties:
                  field: (type|tags|capabilities|publisher|trustManifest.attestations.type)
                  limit?: {description: 20 by default. More than 1000 is taken as 1000., type: integer, minimum: 1}
                  minCount?: Count
    example: {resultType: {facets: [{field: tags}]}}
    responses:
      200:
        description: Counted over every match.
        properties:
          resultType: (facets)
          facets:
            type: object
            additionalProperties:
              properties:
                buckets:
                  items:
                    properties:
                      value: string
                      count: Count
                otherCount: Count The sum of the buckets past `limit`.
          staleSince?: StaleSince
schemas:
  StaleSince: >-
    string Only while the index is behind: when a log was last read to its end, or the year 1 if
    never.
  FinderFilter:
    description: One value of each field must match. Up to 100 values in all.
    additionalProperties: false
    properties:
      type?: &values {anyOf: ["string[]", string]}
      tags?: *values
      capabilities?: *values
      publisher?: *values
      trustManifest.attestations.type?: *values
  FinderResult:
    description: An agent has one for A2A and one for MCP, if it speaks both.
    properties:
      identifier: string A `urn:air:` name, which its versions share.
      displayName: string
      description?: string
      type: (application/a2a-agent-card+json|application/mcp-server-card+json|application/json)
      url: string Its card if that is on its host, and otherwise the usual place for one there.
      version: Version
      tags?: string[]
      capabilities?: string[]
      updatedAt: Time Of its newest entry.
      metadata:
        properties:
          ansName: ShortName
          agentId: Uuid
          logId: Uuid Of that entry.
          agentUrl?: string The endpoint, if it is https on its host.
          agentCardUrl?: string As it was registered.
          badgeUrl?: string
          provider?: string
          releaseChannel?: string
      trustManifest:
        properties:
          identity: string
          identityType: (https)
          attestations: ReceiptLink[]
      score: {description: The best match has 100., type: integer, minimum: 0, maximum: 100}
      source?: string This finder.
