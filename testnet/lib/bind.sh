# shellcheck shell=bash disable=SC2154,SC2034 # Variables are shared with testnet/run and templates.
# bind.test, as zones are often run: a hidden BIND primary that signs it and takes updates, a
# secondary that its NS record names, and a caching Unbound in front of every zone.

bind_programs() {
  if ! command -v named >/dev/null || ! command -v unbound >/dev/null; then
    "$root/scripts/install-packages" testnet-bind
  fi
}

bind_configure() {
  sed -i -E "s|^resolvers = .*|resolvers = [\"127.0.0.1:$port_unbound\"]\\
# Name servers that are found through them, as those of bind.test are.\\
allowed_ranges = [\"127.0.0.1/32\"]\\
name_server_port = $port_bind_secondary|" ansd.toml
  render ansd-bind.toml.in >>ansd.toml
}

# await_prepared SERVER: the servers start side by side.
await_prepared() {
  local deadline=$((SECONDS + start_seconds))
  until [[ -f $dir/$1/prepared ]]; do
    ((SECONDS < deadline)) || die "$1 was not prepared within $start_seconds s"
    sleep 0.05
  done
}

# run_named TEMPLATE PORT
run_named() {
  local port=$2
  { render named-common.conf.in && render "$1"; } >named.conf
  daemon named -g -4 -n 1 -c "$PWD/named.conf"
}

bind_ports() { echo "$port_bind"; }

bind_prepare() {
  local key
  render bind.test.zone.in >bind.test.zone
  openssl rand -base64 32 >ansd.secret
  # Made now, so that its DS record is known before Unbound starts.
  render named-signing.conf >signing.conf
  key=$(dnssec-keygen -q -k one-key -l signing.conf bind.test)
  dnssec-dsfromkey -2 "$key.key" >anchors
  install -m 600 "$root/testnet/templates/bind-rules.conf" rules.conf
}

bind_run() {
  local ansd_secret owner_secret rules
  await_prepared knot
  ansd_secret=$(<ansd.secret) owner_secret=$(<"$dir/knot/owner.secret") rules=$(<rules.conf)
  run_named named-primary.conf.in "$port_bind"
}

# serves_signed PORT
serves_signed() {
  kdig @127.0.0.1 -p "$1" +tcp +dnssec +timeout=1 +retry=0 none.bind.test A | grep -q 'RRSIG\sNSEC'
}

bind_ready() { serves_signed "$port_bind"; }

bind_env() {
  variable ANS_BIND_OWNER_DNS "127.0.0.1:$port_bind"
  variable ANS_TESTNET_BIND_TSIG "hmac-sha256:ansd:$(<ansd.secret)"
  variable ANS_TESTNET_BIND_RULES "$dir/bind/rules.conf"
}

bind-secondary_ports() { echo "$port_bind_secondary"; }

bind-secondary_run() {
  local deadline=$((SECONDS + start_seconds))
  # After a first transfer that fails it would wait a minute.
  until [[ -f bind.test.copy ]] || serves_signed "$port_bind" 2>/dev/null; do
    ((SECONDS < deadline)) || die "bind does not serve bind.test"
    sleep 0.05
  done
  run_named named-secondary.conf.in "$port_bind_secondary"
}

bind-secondary_ready() { serves_signed "$port_bind_secondary"; }

bind-secondary_env() { variable ANS_TESTNET_BIND_SECONDARY "127.0.0.1:$port_bind_secondary"; }

unbound_ports() { echo "$port_unbound"; }

unbound_run() {
  local name deadline=$((SECONDS + start_seconds))
  for name in bind coredns knot; do
    until [[ -s $dir/$name/anchors && -f $dir/$name/prepared ]]; do
      ((SECONDS < deadline)) || die "$name has no trust anchors"
      sleep 0.05
    done
  done
  cat "$dir"/{bind,coredns,knot}/anchors >anchors
  render unbound.conf.in >unbound.conf
  daemon unbound -d -p -c "$PWD/unbound.conf"
}

# It answers this itself, so no failure of a server that is still starting gets into its cache.
unbound_ready() { serves_zone "$port_unbound" localhost; }

# These follow CoreDNS's lines, and take their place.
unbound_env() {
  variable ANS_DNS "127.0.0.1:$port_unbound"
  variable ANS_NAME_SERVERS "$(zone_servers),bind.test=127.0.0.1:$port_bind_secondary"
  variable ANS_VERIFY_NAME_SERVERS "$(zone_servers),bind.test=127.0.0.1:$port_bind_secondary"
}
