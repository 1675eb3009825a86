# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# Each name here becomes the variable port_NAME.
readonly port_names=(postgres acme acme_admin acme_http acme_tls dns knot web api public internal
  public_https step_ca bind bind_secondary unbound)

listening_ports() {
  ss --no-header --numeric --listening --tcp --udp | awk '{ sub(/.*:/, "", $5); print $5 }'
}

# A testnet takes a whole block in which nothing listens, so it cannot take the port of a server
# that another testnet has stopped for a moment. Blocks lie below the ephemeral range, where no
# outgoing connection can land on them.
choose_ports() {
  local -r lowest=10000 size=16
  local limit used block port name
  limit=$(cut -f1 /proc/sys/net/ipv4/ip_local_port_range)
  ((limit >= 2 * lowest)) || limit=32768
  used=" $(listening_ports | tr '\n' ' ')"
  for block in $(shuf --input-range "0-$(((limit - lowest) / size - 1))" --head-count 100); do
    for ((port = lowest + block * size; port < lowest + (block + 1) * size; port++)); do
      if [[ $used == *" $port "* ]]; then continue 2; fi
    done
    port=$((lowest + block * size))
    for name in "${port_names[@]}"; do echo "port_$name=$((port++))"; done | replace "$dir/ports"
    return
  done
  die "found no $size free ports in a row between $lowest and $limit"
}

load_ports() {
  local index
  # shellcheck source=/dev/null
  source "$dir/ports"
  # A testnet from an earlier release lacks the later names, whose ports are the rest of its block.
  for index in "${!port_names[@]}"; do
    if [[ ! -v port_${port_names[index]} ]]; then
      printf -v "port_${port_names[index]}" %d $((port_postgres + index))
    fi
  done
}

# The DNS servers set SO_REUSEPORT, and would share a taken port without a word.
require_free_ports() {
  local port used
  used=" $(listening_ports | tr '\n' ' ')"
  for port; do
    [[ $used != *" $port "* ]] || die "port $port is already in use"
  done
}
