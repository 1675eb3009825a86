# shellcheck shell=bash disable=SC2154,SC2034 # Variables are shared with testnet/run and templates.
# Knot, which takes RFC 2136 updates.

readonly knot_signed_zones=(knot.test manual.test)
readonly knot_zones=("${knot_signed_zones[@]}" unsigned.test)

write_zone_file() {
  local zone=$1
  render zone.in >"$zone.zone"
}

# Writes the SHA-256 DS record of each zone that the Knot of this folder signs.
write_knot_anchors() {
  local zone
  for zone; do
    keymgr --config knot.conf "$zone" ds | awk '$5 == 2 { print $1, "IN DS", $3, $4, $5, $6 }'
  done | replace anchors
}

# run_knotd TEMPLATE
run_knotd() {
  { render knot-common.conf.in && render "$1"; } >knot.conf
  # Left by kill -9. Knot takes a zombie, or any process with that pid, for itself.
  rm -f knot.pid
  daemon knotd --config knot.conf
}

knot_ports() { echo "$port_knot"; }

knot_prepare() {
  local zone
  for zone in "${knot_zones[@]}"; do write_zone_file "$zone"; done
  openssl rand -base64 32 >ansd.secret
  openssl rand -base64 32 >owner.secret
}

knot_run() {
  local ansd_secret owner_secret
  ansd_secret=$(<ansd.secret) owner_secret=$(<owner.secret)
  run_knotd knot.conf.in
}

knot_ready() {
  local zone
  for zone in "${knot_zones[@]}"; do serves_zone "$port_knot" "$zone" || return; done
}

knot_started() { write_knot_anchors "${knot_signed_zones[@]}"; }

knot_env() {
  variable ANS_OWNER_DNS "127.0.0.1:$port_knot"
  variable ANS_OWNER_TSIG "hmac-sha256:owner:$(<owner.secret)"
  variable ANS_TESTNET_KNOT "127.0.0.1:$port_knot"
  variable ANS_TESTNET_KNOT_TSIG "hmac-sha256:ansd:$(<ansd.secret)"
}
