# shellcheck shell=bash disable=SC2154,SC2034 # Variables are shared with the rest of testnet/run.
# What the testnet tells its clients: D/env, and the keys to trust.

readonly shared_files=(ca.pem ca.key anchors webpki-roots.pem programs parts)

# replace FILE: writes standard input so that a reader sees the old file or the new one.
replace() {
  cat >"$1.new"
  mv "$1.new" "$1"
}

variable() {
  if [[ $2 =~ ^[A-Za-z0-9_./:@=+,-]+$ ]]; then
    echo "export $1=$2"
  else
    echo "export $1='$2'"
  fi
}

write_env() {
  local name lines
  lines=$(
    variable ANS_DNSSEC_ANCHORS "$dir/anchors"
    variable ANS_WEBPKI_ROOTS "$dir/webpki-roots.pem"
    for name in "${servers[@]}"; do
      if [[ -f $dir/$name/prepared ]]; then (cd "$dir/$name" && "${name}_env"); fi
    done
  )
  replace "$dir/env" <<<"$lines"
}

load_env() {
  # shellcheck source=/dev/null
  source "$dir/env"
}

write_trust_files() {
  cat "$dir"/{coredns,knot}/anchors <(cat "$dir/bind/anchors" 2>/dev/null) | replace "$dir/anchors"
  cat "$dir/pebble/roots.pem" "$dir/ca.pem" | replace "$dir/webpki-roots.pem"
}

# new_certificate CERTIFICATE KEY OPTION...
new_certificate() {
  openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc \
    -days 3650 -out "$1" -keyout "$2" -addext subjectKeyIdentifier=hash "${@:3}"
}

# The CA behind the testnet's own HTTPS servers.
make_authority() {
  local output
  [[ ! -f $dir/ca.pem ]] || return 0
  output=$(new_certificate "$dir/ca.pem" "$dir/ca.key" -subj "/CN=ANS testnet CA $port_web" \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign 2>&1) ||
    die "could not make the testnet's CA: $output"
}

# Writes tls.pem and tls.key, good for loopback and for the DNS names given.
issue_certificate() {
  local name names=IP:127.0.0.1,DNS:localhost
  for name; do names+=,DNS:$name; done
  new_certificate tls.pem tls.key -subj /CN=localhost -CA "$dir/ca.pem" -CAkey "$dir/ca.key" \
    -addext "subjectAltName=$names" -addext basicConstraints=critical,CA:FALSE \
    -addext keyUsage=critical,digitalSignature -addext extendedKeyUsage=serverAuth \
    -addext authorityKeyIdentifier=keyid
}

# https_get PORT PATH
https_get() {
  curl --disable --silent --show-error --fail --noproxy '*' --max-time 5 --cacert "$dir/ca.pem" \
    "https://127.0.0.1:$1$2"
}

accepts_connections() { : <>"/dev/tcp/127.0.0.1/$1"; }

# serves_zone PORT ZONE
serves_zone() {
  [[ -n $(kdig @127.0.0.1 -p "$1" +tcp +short +timeout=1 +retry=0 "$2" SOA) ]]
}
