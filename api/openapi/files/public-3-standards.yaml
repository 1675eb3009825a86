listeners: [public]
about: The same tree, as RFC 6962 and C2SP clients read it.
defaults: {tag: Standard log formats}
operations:
  GET /ct/v1/get-sth:
    id: getCtHead
    summary: The current tree head
    etag: true
    responses:
      200:
        description: RFC 6962, section 4.3.
        properties:
          tree_size: Count
          timestamp: Count Unix milliseconds.
          sha256_root_hash: Base64
          tree_head_signature: Base64
  GET /ct/v1/get-sth-consistency:
    id: getCtConsistency
    summary: Prove that one tree extends another
    query: {first: Count, second: Count}
    responses:
      200:
        description: RFC 6962, section 4.4.
        properties:
          consistency: Base64[]
  GET /ct/v1/get-proof-by-hash:
    id: getCtProof
    summary: Prove that a leaf is in a tree
    query: {hash: Base64, tree_size: Count}
    responses:
      200:
        description: RFC 6962, section 4.5.
        properties:
          leaf_index: Count
          audit_path: Base64[]
      404: No entry of that tree has that hash.
  GET /ct/v1/get-entries:
    id: getCtEntries
    summary: Read entries
    etag: true
    query: {start: Count, end: Count}
    responses:
      200:
        description: RFC 6962, section 4.6. It may hold fewer than were asked for.
        properties:
          entries:
            items:
              properties:
                leaf_input: Base64 An ANS entry, not a certificate.
                extra_data: string Empty.
  GET /checkpoint:
    id: getCheckpoint
    summary: The current tree head as a signed note
    etag: true
    responses:
      200: {description: A C2SP checkpoint that is signed with ECDSA., content: {text/plain: string}}
  GET /root-keys:
    id: getRootKeys
    summary: The keys that sign notes
    etag: true
    responses:
      200: {description: One a line., content: {text/plain: string}}
  GET /tile/{path...}:
    id: getTile
    summary: A tile of hashes or entries
    path:
      path: string Either `LEVEL/INDEX` or `entries/INDEX`, then `.p/WIDTH` if it is partial. The slashes may be escaped.
    responses:
      200: {description: As in C2SP tlog-tiles. It never changes., content: {application/octet-stream: binary}}
      404: The log does not reach to the end of this tile yet.
