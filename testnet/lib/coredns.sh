# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# CoreDNS serves coredns.test from a file and forwards Knot's zones, so one port answers for all.
# Without the pinned programs, a second Knot does both in its place.

coredns_ports() { echo "$port_dns"; }

coredns_prepare() {
  local key
  write_zone_file coredns.test
  if [[ $programs == pinned ]]; then
    key=$(ldns-keygen -a ECDSAP256SHA256 -k coredns.test)
    mv "$key.key" signing.key
    mv "$key.private" signing.private
    tr '\t' ' ' <"$key.ds" >anchors
  else
    install -m 700 "$root/testnet/templates/reload-zone" .
  fi
}

coredns_run() {
  if [[ $programs == pinned ]]; then
    render Corefile.in >Corefile
    daemon "$coredns_bin" -conf Corefile
  else
    run_knotd knot-for-coredns.conf.in
  fi
}

coredns_ready() { serves_zone "$port_dns" coredns.test; }

coredns_started() {
  if [[ $programs != pinned ]]; then write_knot_anchors coredns.test; fi
}

zone_servers() {
  echo "coredns.test=127.0.0.1:$port_dns$(printf ",%s.test=127.0.0.1:$port_knot" knot manual unsigned)"
}

coredns_env() {
  local reload=''
  if [[ $programs != pinned ]]; then reload=$dir/coredns/reload-zone; fi
  variable ANS_DNS "127.0.0.1:$port_dns"
  variable ANS_NAME_SERVERS "$(zone_servers)"
  variable ANS_VERIFY_NAME_SERVERS none # CoreDNS keeps no cache
  variable ANS_TESTNET_COREDNS "127.0.0.1:$port_dns"
  variable ANS_TESTNET_ZONE_FILE "$dir/coredns/coredns.test.zone"
  variable ANS_TESTNET_ZONE_RELOAD "$reload"
}
