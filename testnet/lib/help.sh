# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# The help, and the manual page and the completion that are made of it.

usage() {
  cat <<TEXT
Usage: $self COMMAND [--dir D]

  demo [--keep]    install what is missing, and take agents through their lives on a new testnet
  up [--no-ansd]   start every server and write D/env; an existing D keeps its data and ports
  up --with PARTS  add these, with commas between, and keep them in D: ${!part_servers[*]}
  down             stop every server
  stop NAME        stop one of: ${servers[*]}
  start NAME       start it again, and return when it is ready
  kill NAME        end it with kill -9
TEXT
  if installed; then
    printf '\n%s\n' "D holds the data and logs (default: .testnet in the current folder)."
  else
    printf '%s\n' \
      "  build            build the pinned CoreDNS and Pebble now, and the programs of any --with" "" \
      "D holds the data and logs (default: .testnet in the checkout)."
  fi
  echo "Example: $self up && source .testnet/env"
}

manual() {
  printf '%s\n' '.TH ANS-TESTNET 1' '.SH NAME' \
    'ans-testnet \- An ANS registry and the servers around it, on free loopback ports' '.SH USAGE'
  usage | sed -E 's/^  (.{17})/.TP\n.B \1\n/; s/-/\\-/g; s/^Usage: //; s/^([A-Z])/.PP\n\1/; /^$/d'
  printf '%s\n' '.SH SEE ALSO' '/usr/share/doc/ans\-registry/docs/testnet.md'
}

# completions WORD...: prints what the last word may be completed to.
completions() {
  local last=${*: -1} before='' names=''
  if (($# > 1)); then before=${*: -2:1}; fi
  if [[ $last == -* ]]; then
    names=$(usage | grep -oE -- '--[a-z-]+' | sort -u)
  elif [[ $before =~ ^(start|stop|kill)$ ]]; then
    names=${servers[*]}
  elif [[ $before == --with ]]; then
    names=${!part_servers[*]}
  elif (($# == 1)); then
    names=$(usage | grep -oP '^  \K[a-z]+' | uniq)
  fi
  compgen -W "$names" -- "$last" || true
}
