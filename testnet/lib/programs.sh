# shellcheck shell=bash disable=SC2154,SC2034,SC2119,SC2120 # Variables are shared with the rest of testnet/run.
# Where the servers' programs come from.

readonly no_go=3 # the status of scripts/go-tool

# Whether this is the package's copy, which comes with its programs and has no source.
installed() { [[ -f $root/VERSION ]]; }

# pinned PACKAGE [--licenses]: prints the path of that program.
pinned() {
  if installed; then
    [[ -x $root/programs/${1##*/} ]] || return $no_go
    echo "$root/programs/${1##*/}"
  else
    "$root/scripts/go-tool" "$root/testnet/servers" "$@"
  fi
}
pinned_pebble() { pinned github.com/letsencrypt/pebble/v2/cmd/pebble "$@"; }
pinned_coredns() { pinned ./coredns "$@"; }

# Prints "pinned", having built CoreDNS and Pebble, or "debian" if no Go here can build them.
choose_programs() {
  local status=0
  case ${ANS_TESTNET_PROGRAMS-} in
    debian) echo debian && return ;;
    pinned | '') ;;
    *) die "ANS_TESTNET_PROGRAMS must be pinned or debian, not $ANS_TESTNET_PROGRAMS" ;;
  esac
  { pinned_pebble && pinned_coredns; } >/dev/null || status=$?
  if ((status == 0)); then
    echo pinned
  elif ((status == no_go)) && [[ -z ${ANS_TESTNET_PROGRAMS-} ]]; then
    echo debian
  else
    die "could not build CoreDNS and Pebble; ANS_TESTNET_PROGRAMS=debian does without them"
  fi
}

# A testnet keeps its first choice, since its keys and data belong to those programs.
find_programs() {
  local program
  postgres_bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort --version-sort | tail -n 1)
  for program in "$postgres_bin/initdb" knotd keymgr kdig ldns-keygen nginx curl jq openssl pgrep; do
    command -v "$program" >/dev/null ||
      die "${program##*/} is missing; install it with: $root/scripts/install-packages testnet"
  done

  if [[ -f $dir/programs ]]; then programs=$(<"$dir/programs"); else programs=$(choose_programs); fi
  if [[ $programs == pinned ]]; then
    pebble_bin=$(pinned_pebble)
    coredns_bin=$(pinned_coredns)
  else
    say "Without the pinned servers: using Debian's Pebble, and Knot in place of CoreDNS."
    command -v pebble >/dev/null || "$root/scripts/install-packages" testnet-without-go
    pebble_bin=$(command -v pebble)
  fi
  echo "$programs" >"$dir/programs"
  find_part_programs "${parts[@]}"
}

need_binaries() {
  if [[ -x $bin/ansd && -x $bin/ansctl ]]; then return; fi
  $from_source || die "$bin lacks ansd or ansctl; ANS_BIN_DIR names another folder"
  "$root/scripts/build" ansd ansctl >&2
}
