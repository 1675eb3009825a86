# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# step-ca, a second ACME CA. Its intermediate is signed by the testnet's own CA.

step-ca_programs() {
  local status=$no_go
  if ! installed; then
    status=0
    step_ca_bin=$("$root/scripts/go-tool" "$root/testnet/step-ca" \
      github.com/smallstep/certificates/cmd/step-ca) || status=$?
  fi
  ((status != 0)) || return 0
  say "$self: could not build step-ca, which needs the source checkout and Go"
  exit "$status"
}

step-ca_configure() {
  sed -i 's/^\[acme\]$/[[acme]]/' ansd.toml
  render ansd-step-ca.toml.in >>ansd.toml
}

step-ca_ports() { echo "$port_step_ca"; }

step-ca_prepare() {
  new_certificate intermediate.pem intermediate.key -subj "/CN=step-ca on the ANS testnet" \
    -CA "$dir/ca.pem" -CAkey "$dir/ca.key" -addext basicConstraints=critical,CA:TRUE,pathlen:0 \
    -addext keyUsage=critical,keyCertSign,cRLSign -addext authorityKeyIdentifier=keyid
}

step-ca_run() {
  render step-ca.json.in >ca.json
  export STEPPATH=$PWD
  daemon "$step_ca_bin" ca.json --resolver "127.0.0.1:$port_dns"
}

step-ca_ready() { accepts_connections "$port_step_ca" && https_get "$port_step_ca" /health; }

step-ca_env() {
  variable ANS_TESTNET_STEP_CA "https://127.0.0.1:$port_step_ca/acme/acme/directory"
  variable ANS_TESTNET_STEP_CA_90_DAYS "https://127.0.0.1:$port_step_ca/acme/90-days/directory"
  variable ANS_TESTNET_STEP_CA_CRL "https://127.0.0.1:$port_step_ca/crl"
}
