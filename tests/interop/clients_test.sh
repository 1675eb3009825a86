#!/bin/bash
# The published ans-cli and Go SDK, against a whole testnet.
# shellcheck disable=SC2016 # The single quotes hold jq programs.
source "$(dirname "${BASH_SOURCE[0]}")/../support/harness.sh"

begin_suite
readonly net=$scratch/net
export PATH=${ANS_BIN_DIR:-$root/build/bin}:$PATH

tear_down() { if [[ -f $net/ports ]]; then "$root/testnet/run" down --dir "$net"; fi; }

without_go=0
programs=$("$root/tests/judges/sdk/install") || without_go=$?
((without_go == 0 || without_go == 3)) || die "the official clients could not be built"
if ((without_go == 0)); then
  "$root/testnet/run" up --dir "$net"
  # shellcheck source=/dev/null
  source "$net/env"
  sed -i '/^\[registry\]/a official_log_url = "https://127.0.0.1"' "$ANS_CONFIG"
  "$root/testnet/run" stop ansd --dir "$net"
  "$root/testnet/run" start ansd --dir "$net"
fi
# ans-cli would prefer these to the testnet's key.
unset ANS_TOKEN ANS_OAUTH_TOKEN ANS_API_VERSION

needs_go() { ((without_go == 0)) || skip "the official clients need Go 1.25 or later"; }

# Its default addresses are real hosts, so it does not run without the testnet's.
cli() {
  ANS_TRANSPARENCY_URL=${ANS_TRANSPARENCY_URL:?} HOME=$PWD "${programs%$'\n'*}" "$@" \
    --base-url "${ANS_BASE_URL:?}"
}
sdk() { "${programs#*$'\n'}" "$@"; }

# ask FILTER ARGUMENT...: part of ans-cli's answer.
ask() { cli "${@:2}" --json | jq -r "$1"; }
lookup() { kdig "@${ANS_DNS%:*}" -p "${ANS_DNS#*:}" +short "$@"; }

# register HOST ARGUMENT...: sets `id`, and leaves the keys and the answer in the current folder.
register() {
  cli generate-csr --host "$1" --org "Test Platform" --version 1.0.0 >/dev/null
  cli register --name "Agent at $1" --host "$1" --version 1.0.0 --identity-csr identity.csr \
    --server-csr server.csr --endpoint-url "https://$1/mcp" --function echo:Echo "${@:2}" \
    --json >pending.json
  id=$(jq -r .agentId pending.json)
}

# fetch_certificates ID
fetch_certificates() {
  ask '.[0].certificatePEM' get-identity-certs "$1" >identity.pem
  ask '.[0].certificatePEM' get-server-certs "$1" >server.pem
}

# publish [ZONE]: adds, as the owner, a JSON array of records from standard input.
publish() {
  {
    printf '%s\n' "server ${ANS_OWNER_DNS/:/ }" "zone ${1:-manual.test}."
    jq -r '.[] | "update add \(.name). 1 \(.type) \(if .type == "TXT" then .value | tojson else .value end)"'
    echo send
  } | knsupdate -v -y "$ANS_OWNER_TSIG"
}

test_the_sdk_takes_an_agent_through_its_life_on_both_lanes() {
  needs_go
  sdk life v1 sdk-one.knot.test
  sdk life v2 sdk-two.coredns.test
}

test_ans_cli_takes_an_agent_through_its_life_in_a_granted_zone() {
  needs_go
  local host=cli.knot.test csr
  export ANS_API_VERSION=v2
  register $host
  cli verify-acme "$id" >/dev/null
  expect_eq "$(ask .status verify-dns "$id")" ACTIVE
  expect_in "$(cli status "$id")" ACTIVE
  expect_eq "$(lookup _ans.$host TXT)" \
    "\"v=ans1; version=v1.0.0; p=mcp; mode=direct; url=https://$host/mcp\""
  expect_in "$(lookup $host SVCB)" 'alpn=mcp port=443'
  expect_eq "$(ask '.agents[].ansName' search --host $host)" "ans://v1.0.0.$host"
  expect_eq "$(ask .ansName resolve $host --version '~1.0.0')" "ans://v1.0.0.$host"
  expect_in "$(ask '.items[].agentId' events)" "$id"
  expect_in "$(cli badge "$id" --audit --checkpoint)" ACTIVE
  fetch_certificates "$id"
  sdk accepts "$id" $host .

  csr=$(ask .csrId submit-identity-csr "$id" --csr-file identity.csr)
  expect_eq "$(ask .status csr-status "$id" "$csr")" SIGNED
  expect_eq "$(ask length get-identity-certs "$id")" 2
  expect_eq "$(ask .status revoke "$id" --reason CERTIFICATE_HOLD)" REVOKED
  sdk refuses "$id" $host .
}

test_ans_cli_is_told_what_to_publish_in_a_manual_zone() {
  needs_go
  local host=cli.manual.test
  export ANS_API_KEY=$ANS_OTHER_API_KEY
  register $host
  expect_eq "$(jq '.challenges | length' pending.json)" 2
  jq '[.challenges[1].dnsRecord]' pending.json | publish
  expect_failure "_acme-challenge.$host" cli verify-acme "$id"
  jq '[.challenges[0].dnsRecord]' pending.json | publish
  expect_eq "$(ask .status verify-acme "$id")" PENDING_DNS
  expect_failure "_443._tcp.$host" cli verify-dns "$id"
  ask '.registrationPending.dnsRecords | map(select(.required))' status "$id" >required.json
  jq 'map(select(.type == "TLSA"))' required.json | publish
  expect_failure "_ans.$host" cli verify-dns "$id"
  ask .registrationPending.dnsRecords status "$id" | publish
  expect_eq "$(ask .status verify-dns "$id")" ACTIVE
  fetch_certificates "$id"
  sdk accepts "$id" $host .
}

test_an_agent_from_ansctl_is_found_verified_renewed_and_revoked_by_the_official_clients() {
  needs_go
  local host=ours.knot.test csr
  jq -n --arg url "https://$host/a2a" '{name: "Ours", endpoints: [{url: $url}]}' >card.json
  ansctl register --fqdn $host --capability support --version 1.0.0 --card card.json --out agent \
    >/dev/null
  id=$(jq -r .registration_id agent/registration.json)
  expect_eq "$(ask '.agents[].endpoints[].agentUrl' search --host $host --protocol A2A)" \
    "https://$host/a2a"
  expect_eq "$(ask .ansName resolve $host)" "ans://v1.0.0.$host"
  sdk accepts "$id" $host agent
  cli generate-csr --host $host --org "Test Platform" --version 1.0.0 >/dev/null
  csr=$(ask .csrId submit-identity-csr "$id" --csr-file identity.csr)
  expect_eq "$(ask .status csr-status "$id" "$csr")" SIGNED
  fetch_certificates "$id"
  sdk accepts "$id" $host .
  cli revoke "$id" --reason SUPERSEDED >/dev/null
  expect_eq "$(ansctl status --dir agent --json | jq -r .state)" REVOKED
}

test_an_agent_from_ans_cli_is_verified_by_ansctl_with_no_card_attested() {
  needs_go
  local host=theirs.knot.test report
  register $host
  expect_eq "$(ask .status verify-dns "$id")" ACTIVE
  ask '.dnsRecords | map(select(.name | startswith("_ans-identity")))' status "$id" |
    publish knot.test
  curl --disable --silent --fail --noproxy '*' --header "Authorization: sso-key $ANS_API_KEY" \
    "$ANS_URL/v1/agents/$id/certificates/identity" |
    jq -r '.[0] | .certificatePEM + .chainPEM' >chain.pem
  report=$(ansctl verify --identity-cert chain.pem --tier gold) || fail "$report"
  expect_in "$report" attested
  # The other tests' agents are checked too, and some have no card to fetch.
  report=$(ansctl monitor run --once --dir watch --json) || true
  expect_in "$(grep -F "\"$host\"" <<<"$report")" integrity_check_passed
  cli revoke "$id" --reason KEY_COMPROMISE >/dev/null
  expect_failure revoked ansctl verify --identity-cert chain.pem --tier gold
}

test_the_sdk_refuses_an_agent_of_a_compromised_producer_key_until_it_is_sealed_again() {
  needs_go
  local host=void.knot.test key
  register $host
  expect_eq "$(ask .status verify-dns "$id")" ACTIVE
  fetch_certificates "$id"
  key=$(curl --disable --silent --fail --noproxy '*' "$ANS_PUBLIC_URL/registration/$id" |
    jq -r .attestation.producer_key_id)
  ansctl admin log producer-keys revoke "$key" --reason KEY_COMPROMISE >/dev/null
  sdk refuses "$id" $host .
  expect_failure $host cli resolve $host
  ansctl admin reseal >/dev/null
  sdk accepts "$id" $host .
}

test_the_guide_runs_as_written() {
  needs_go
  # shellcheck disable=SC2317 # The guide calls it.
  ans-cli() { cli "$@"; }
  # All but its first line, which starts a testnet.
  blocks official-clients.md "" | sed '/^testnet/d' >guide
  # shellcheck source=/dev/null
  source guide >output
  expect_eq "$(ask .transparencyLog.status badge "$id")" ACTIVE
}

run_tests "$@"
