# shellcheck shell=bash disable=SC2154 # testnet/run and D/env set the variables.
# The demo: agents' lives, told with the commands that a platform would use.

chapter() { printf '\n=== %s\n' "$*"; }

# Shows a command, then runs it.
show() {
  printf '\n$ %s\n' "$*"
  "$@"
}

field_of() { jq -r ".$2" "$1/registration.json"; }

fetch() { curl --disable --silent --show-error --fail --noproxy '*' "$@"; }

ask_dns() { kdig "@${ANS_DNS%:*}" -p "${ANS_DNS#*:}" +noall +answer "$@"; }

# write_card HOST VERSION: publishes the card on the platform's site, as VERSION-HOST.json.
write_card() {
  local hash
  mkdir -p "$ANS_WEB_ROOT/schemas"
  echo '{"type": "object"}' >"$ANS_WEB_ROOT/schemas/a2a.json"
  hash=$(sha256sum <"$ANS_WEB_ROOT/schemas/a2a.json")
  jq -n --arg name "a2a://${1%%.*}.customerService.$ANS_PROVIDER_ID.v$2.${1#*.}" \
    --arg endpoint "wss://$1/a2a" --arg schema "$ANS_WEB_URL/schemas/a2a.json" \
    --arg hash "sha256:${hash%% *}" '{
      ansName: $name, name: "Support agent", description: "Answers questions about orders.",
      endpoints: {chat: {url: $endpoint}}, capabilities: [{name: "lookupOrder", protocol: "a2a"}],
      protocolExtensions: {a2a: {version: "1.0", schema: $schema, hash: $hash}}
    }' | tee "$ANS_WEB_ROOT/$2-$1.json" >card.json
}

# register HOST VERSION FOLDER [OPTION...]
register() {
  write_card "$1" "$2"
  show ansctl register --fqdn "$1" --capability customerService --version "$2" --card card.json \
    --card-url "$ANS_WEB_URL/$2-$1.json" --out "$3" "${@:4}"
}

show_agent() {
  local host
  host=$(field_of "$1" fqdn)
  show openssl verify -CAfile "$ANS_WEBPKI_ROOTS" -untrusted "$1/server.pem" -verify_hostname "$host" \
    "$1/server.pem"
  show openssl verify -CAfile roots.pem -untrusted "$1/identity.pem" "$1/identity.pem"
  show openssl x509 -in "$1/identity.pem" -noout -issuer -enddate -ext subjectAltName
  show ask_dns +dnssec "_443._tcp.$host" TLSA
  printf '\nThe proof in its badge:\n'
  fetch "$(field_of "$1" badge_url)" |
    jq '{status: .attestation.status, leaf_hash: .attestation.leaf_hash}
        + (.current_proof | {leaf_index, tree_size, path, root_hash})'
}

ask_ocsp() {
  awk '/BEGIN/ { n++ } n == 2' "$1/identity.pem" >issuer.pem
  show openssl ocsp -CAfile roots.pem -issuer issuer.pem -cert "$1/identity.pem" \
    -url "$ANS_PUBLIC_URL/pki/ocsp"
}

# verify_agent FOLDER: the owner vouches for the identity key, and a stranger checks the agent.
verify_agent() (
  local host digest address=
  host=$(field_of "$1" fqdn)
  digest=$(openssl pkey -in "$1/identity.key" -pubout -outform DER | sha256sum)
  printf '%s\n' "server ${ANS_OWNER_DNS/:/ }" "key ${ANS_OWNER_TSIG%:*} ${ANS_OWNER_TSIG##*:}" \
    "zone ${host#*.}." "add _ans-identity._tls.$host. 60 TLSA 3 1 1 ${digest%% *}" send | knsupdate
  coproc agent {
    exec openssl s_server -accept 127.0.0.1:0 -www -naccept 1 -cert "$1/server.pem" \
      -cert_chain "$1/server.pem" -key "$1/server.key"
  }
  # shellcheck disable=SC2064 # the variable is gone once the server is
  trap "kill $agent_PID 2>/dev/null || true" EXIT
  until [[ $address == ACCEPT* ]]; do read -r -t 30 -u "${agent[0]}" address || exit; done
  show ansctl verify "$host" --tier gold --connect "${address#ACCEPT }"
)

demo_story() (
  mkdir "$dir/agents"
  cd "$dir/agents" || exit
  export no_proxy=127.0.0.1
  fetch "$ANS_PUBLIC_URL/pki/trusted_private_ca_chain.pem" >roots.pem

  chapter "An agent in a zone file that CoreDNS serves"
  register billing.coredns.test 1.0.0 billing
  show_agent billing

  chapter "An agent in a zone that Knot serves, written by RFC 2136"
  register support.knot.test 1.0.0 support-1.0
  show_agent support-1.0

  chapter "A new version inherits the server certificate, and the old one is deprecated"
  register support.knot.test 1.1.0 support-1.1 --previous support-1.0
  show ansctl list

  chapter "Renewal with new keys: TLSA lists both before the files are swapped"
  show ansctl renew --dir support-1.1 --new-keys

  chapter "Revocation"
  show ansctl revoke --dir billing --reason DECOMMISSIONED
  ask_ocsp billing

  chapter "What the log has sealed"
  fetch "$ANS_PUBLIC_URL/v1/events" |
    jq -r '.events[] | "\(.sequence_number)  \(.agent_state)  \(.ans_name)"'

  chapter "A stranger verifies the agent at gold"
  verify_agent support-1.1
)
