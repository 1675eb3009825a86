# shellcheck shell=bash disable=SC2154,SC2034 # testnet/run sets the variables, and templates read them.
# The registry itself, with two providers.

ansd_ports() { echo "$port_api $port_public $port_internal"; }

# Written once, so that changes to it outlast a restart.
ansd_prepare() {
  local reload_command=${ANS_TESTNET_ZONE_RELOAD:+\'$ANS_TESTNET_ZONE_RELOAD\'}
  render ansd.toml.in >ansd.toml
}

ansd_run() {
  configure_parts
  ansd init --config ansd.toml --admin-key-file admin.key
  daemon ansd serve --config "$PWD/ansd.toml"
}

ansd_ready() {
  curl --disable --silent --fail --noproxy '*' --max-time 5 "http://127.0.0.1:$port_internal/readyz"
}

operator() { ansctl admin "$@" --url "http://127.0.0.1:$port_api" --key-file admin.key --json; }

# add_provider FILE NAME ZONE...: leaves the provider's id and key in FILE.
add_provider() {
  local id zone
  [[ ! -f $1 ]] || return 0
  id=PID-${1^^}
  operator provider show "$id" >/dev/null 2>&1 ||
    operator provider create --id "$id" --name "$2" --organization approved --note "on the testnet"
  for zone in "${@:3}"; do operator grant add "$zone" --provider "$id"; done
  operator api-key create --provider "$id" >"$1.new"
  mv "$1.new" "$1"
}

public() { curl --disable --silent --show-error --fail --noproxy '*' "http://127.0.0.1:$port_public$1"; }

# Taken once, as a relying party would: verifiers follow rotations from there.
save_pins() {
  [[ ! -f pins ]] || return 0
  { public /v1/keys && public /pki/bundle.json; } |
    jq --slurp '{registrar_id: .[0].registrar_id, root: .[1].data.roots[0].fingerprint,
                 log_key: first(.[0].keys[] | select(.purpose == "log")).fingerprint}' >pins.new
  mv pins.new pins
}

ansd_started() {
  add_provider platform "Testnet Platform" coredns.test knot.test unsigned.test
  add_provider other "Another Platform"
  # Once, also where the part came later than the provider.
  if grep -qsx bind configured-parts && [[ ! -f bind-granted ]]; then
    operator grant add bind.test --provider PID-PLATFORM >bind-granted.new
    mv bind-granted.new bind-granted
  fi
  save_pins
}

ansd_env() {
  variable ANS_URL "http://127.0.0.1:$port_api"
  variable ANS_PUBLIC_URL "http://127.0.0.1:$port_public"
  variable ANS_INTERNAL_URL "http://127.0.0.1:$port_internal"
  # The names that ans-cli reads.
  variable ANS_BASE_URL "http://127.0.0.1:$port_api"
  variable ANS_TRANSPARENCY_URL "http://127.0.0.1:$port_public"
  variable ANS_CONFIG "$dir/ansd/ansd.toml"
  [[ -f other ]] || return 0
  variable ANS_ADMIN_KEY "$(<admin.key)"
  variable ANS_PROVIDER_ID "$(jq -r .provider_id platform)"
  variable ANS_API_KEY "$(jq -r .api_key platform)"
  variable ANS_OTHER_PROVIDER_ID "$(jq -r .provider_id other)"
  variable ANS_OTHER_API_KEY "$(jq -r .api_key other)"
  [[ -f pins ]] || return 0
  variable ANS_REGISTRAR_ID "$(jq -r .registrar_id pins)"
  variable ANS_LOG_KEY_PIN "$(jq -r .log_key pins)"
  variable ANS_ROOT_PIN "$(jq -r .root pins)"
  variable ANS_ALLOWED_RANGES 127.0.0.1/32
  variable ANS_PIN_FILE "$dir/kept-keys.json"
}
