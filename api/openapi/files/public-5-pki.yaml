listeners: [public]
about: The CA that issues identity certificates. Caches may keep an answer for 60 s by default.
defaults: {tag: Private CA, etag: true}
operations:
  GET /pki/trusted_private_ca_chain.pem:
    id: getTrustedRoots
    summary: The roots that are trusted now
    responses:
      200: {description: Two during a rotation., content: {application/x-pem-file: Pem}}
  GET /pki/bundle.json:
    id: getTrustBundle
    summary: The same roots, signed
    responses:
      200:
        description: Any earlier bundle, or the first root's fingerprint, leads to this one.
        properties:
          data:
            properties:
              format: (ans-trust-bundle/1)
              number: Count It only rises.
              issued_at: Time
              expires_at: Time
              roots:
                items:
                  properties:
                    fingerprint: Digest
                    certificate: Pem
              keys:
                description: Every bundle key so far, each vouched for by the one before or by a root.
                items:
                  properties:
                    key: Jwk
                    previous_key_signature?: DetachedJws
                    root?: Pem
                    root_signature?: DetachedJws
          signature: DetachedJws By the last of `keys`, over `data`.
  GET /pki/issuers/{file}:
    id: getIssuer
    summary: An issuer's certificate
    path:
      file: string The issuer's id and `.cer`.
    responses:
      200: {description: In DER., content: {application/pkix-cert: binary}}
  GET /pki/crl/{file}:
    id: getCrl
    summary: An issuer's CRL
    path:
      file: string The issuer's id and `.crl`.
    responses:
      200: {description: In DER., content: {application/pkix-crl: binary}}
  POST /pki/ocsp:
    id: askOcsp
    summary: Ask whether certificates are revoked
    body: binary An RFC 6960 request for up to 32 certificates of one issuer.
    bodyType: application/ocsp-request
    responses: &ocsp
      200:
        description: An RFC 6960 response, which may itself say `malformedRequest` or `unauthorized`.
        content: {application/ocsp-response: binary}
      503:
        description: The response says `tryLater`, or the instance is full.
        content: {application/ocsp-response: binary, application/json: Error}
  GET /pki/ocsp/{request...}:
    id: askOcspInPath
    summary: The same, for caches
    path:
      request: string The request in base64.
    responses: *ocsp
  GET /pki/ocsp:
    id: pingOcsp
    summary: See that the responder answers
    description: Without a request the answer is `malformedRequest`.
    responses: *ocsp
