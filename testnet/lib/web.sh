# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# nginx, as the hosting platform's HTTPS site, and as TLS in front of the public listener.

web_ports() { echo "$port_web $port_public_https"; }

web_prepare() {
  mkdir root temp
  issue_certificate '*.coredns.test' '*.bind.test' "${knot_zones[@]/#/*.}"
}

web_run() {
  render nginx.conf.in >nginx.conf
  daemon nginx -p "$PWD" -c nginx.conf -e stderr
}

web_ready() { https_get "$port_web" /.ready; }

web_env() {
  variable ANS_WEB_URL "https://127.0.0.1:$port_web"
  variable ANS_PUBLIC_HTTPS_URL "https://127.0.0.1:$port_public_https"
  variable ANS_WEB_ROOT "$dir/web/root"
  variable ANS_TESTNET_WEB_CA_CERT "$dir/ca.pem"
  variable ANS_TESTNET_WEB_CA_KEY "$dir/ca.key"
}
