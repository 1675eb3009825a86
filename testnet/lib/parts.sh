# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# What `up --with` adds. The part NAME is its servers, and these functions:
#
#   NAME_programs    optional; builds or finds what its servers run
#   NAME_configure   optional; edits ansd.toml in the current folder, once
#
# D/parts lists those that a testnet has.

declare -rA part_servers=([step-ca]=step-ca [bind]='bind bind-secondary unbound')

# want_parts NAME[,NAME...]
want_parts() {
  local part
  local -a names
  IFS=, read -ra names <<<"$1"
  ((${#names[@]} > 0)) || die "--with needs one or more of: ${!part_servers[*]}"
  for part in "${names[@]}"; do
    [[ -n $part && -n ${part_servers[$part]-} ]] ||
      die "--with: there is no part '$part'; there are: ${!part_servers[*]}"
    wanted_parts+=("$part")
  done
}

# add_line FILE LINE: fails if the file has it already.
add_line() { ! grep -qsxF -- "$2" "$1" && echo "$2" >>"$1"; }

add_parts() {
  local part
  for part in "${wanted_parts[@]}"; do add_line "$dir/parts" "$part" || true; done
}

# Sets `parts`, and adds their servers to `services`.
load_parts() {
  local part
  parts=()
  if [[ -f $dir/parts ]]; then mapfile -t parts <"$dir/parts"; fi
  # shellcheck disable=SC2206 # One word a server.
  for part in "${parts[@]}"; do services+=(${part_servers[$part]}); done
}

find_part_programs() {
  local part
  for part; do call_if_defined "${part}_programs"; done
}

configure_parts() {
  local part
  for part in "${parts[@]}"; do
    if add_line configured-parts "$part"; then call_if_defined "${part}_configure"; fi
  done
}
