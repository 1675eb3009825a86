# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# Pebble, the ACME CA. It validates challenges against the testnet's DNS.

pebble_ports() { echo "$port_acme $port_acme_admin"; }

pebble_prepare() { issue_certificate; }

pebble_run() {
  render pebble.json.in >pebble.json
  unset "${!PEBBLE_@}"
  export PEBBLE_VA_NOSLEEP=1 PEBBLE_WFE_NONCEREJECT=5 PEBBLE_AUTHZREUSE=50
  daemon "$pebble_bin" -config pebble.json -dnsserver "127.0.0.1:$port_dns" -strict
}

pebble_ready() {
  accepts_connections "$port_acme" && https_get "$port_acme" /dir &&
    https_get "$port_acme_admin" /roots/0 >root.pem
}

# Each start makes a new root. What the older ones signed stays good.
pebble_started() { cat root.pem >>roots.pem; }

pebble_env() {
  variable ANS_TESTNET_ACME "https://127.0.0.1:$port_acme/dir"
  variable ANS_TESTNET_ACME_ADMIN "https://127.0.0.1:$port_acme_admin"
  variable ANS_TESTNET_ACME_ROOTS "$dir/ca.pem"
  variable ANS_TESTNET_PEBBLE_BIN "$pebble_bin"
}
