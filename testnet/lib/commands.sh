# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# The commands of testnet/run.

resolve_dir() {
  dir=$(realpath -m -- "${dir:-$default_dir}")
  [[ $dir != *[\'[:cntrl:]]* ]] ||
    die "$dir holds a single quote or control character; choose another folder with --dir"
}

# Commands on one testnet take turns.
lock_dir() {
  exec 9>"$dir/lock"
  flock 9
}

# open_testnet SERVER
open_testnet() {
  resolve_dir
  [[ -f $dir/ports ]] || die "$dir holds no testnet; start one with: $self up"
  lock_dir
  load_ports
  load_parts
  [[ " ansd ${services[*]} " == *" $1 "* ]] ||
    die "$dir has no $1; add its part with: $self up --with NAME"
}

# A new testnet overwrites these names, so they must not be someone's files.
claim_dir() {
  local name
  for name in env "${servers[@]}" "${shared_files[@]}"; do
    [[ ! -e $dir/$name ]] || die "$dir is no testnet, but holds $name; choose another with --dir"
  done
}

# Starts the named servers side by side, and lists in `failed` those that did not come up.
start_all() {
  local name
  local -A job=()
  failed=()
  for name; do
    if is_running "$name"; then continue; fi
    launched+=("$name")
    start_server "$name" &
    job[$name]=$!
  done
  for name in "${!job[@]}"; do
    wait "${job[$name]}" || failed+=("$name")
  done
}

die_if_failed() {
  local name
  for name in "${failed[@]}"; do
    say "--- the end of $dir/$name.log"
    tail -n 20 "$dir/$name.log" >&2
  done
  ((${#failed[@]} == 0)) || die "could not start: ${failed[*]}"
}

lost_a_port() {
  local name
  for name in "${failed[@]}"; do
    if grep -qi 'already in use' "$dir/$name.log"; then return 0; fi
  done
  return 1
}

# Undoes an unfinished command. Servers that ran before it stay.
stop_launched() {
  wait
  stop_all "${launched[@]}"
  launched=()
}

command_up() {
  local attempts=1
  resolve_dir
  if $with_ansd; then need_binaries; fi
  find_part_programs "${wanted_parts[@]}"
  umask 077
  mkdir -p "$dir"
  lock_dir
  if [[ ! -f $dir/ports ]]; then
    claim_dir
    choose_ports
    attempts=5
  fi
  load_ports
  add_parts
  load_parts
  find_programs
  make_authority

  launched=()
  on_exit stop_launched
  start_all "${services[@]}"
  while ((--attempts > 0)) && lost_a_port; do
    stop_launched
    choose_ports
    load_ports
    start_all "${services[@]}"
  done
  die_if_failed
  write_trust_files
  write_env
  if $with_ansd; then
    load_env
    start_all ansd
    die_if_failed
    write_env
  fi
  launched=()
  say "The testnet is up. To use it: source $(printf %q "$dir/env")"
}

command_down() {
  resolve_dir
  if [[ ! -f $dir/ports ]]; then
    say "$dir holds no testnet, so nothing was stopped."
    return
  fi
  lock_dir
  load_parts
  stop_server ansd # first, so that it can finish its work
  stop_all "${services[@]}"
}

command_start() {
  open_testnet "$1"
  [[ -f $dir/env ]] || die "$dir never came up; start it with: $self up"
  if [[ $1 == ansd ]]; then need_binaries; fi
  umask 077
  find_programs
  load_env
  launched=()
  on_exit stop_launched
  start_all "$1"
  die_if_failed
  write_trust_files
  write_env
  launched=()
}

command_stop() {
  open_testnet "$1"
  stop_server "$1"
}

command_kill() {
  open_testnet "$1"
  kill_server "$1"
}

command_build() {
  choose_programs >/dev/null
  find_part_programs "${wanted_parts[@]}"
}

end_demo() {
  local status=$?
  if $keep && [[ -f $dir/env ]]; then
    say "The testnet is still up. To use it:  source $(printf %q "$dir/env")"
    say "To stop it:  $self down --dir $(printf %q "$dir")"
    return
  fi
  "$root/testnet/run" down --dir "$dir"
  if ((status != 0)); then
    say "The demo failed. The servers' logs are in $dir"
  elif $temporary; then
    rm -rf "$dir"
  fi
}

command_demo() {
  local fetching built=true
  local groups=(testnet)
  if $from_source; then groups+=(build); fi
  "$root/scripts/install-packages" "${groups[@]}"
  command_build &
  fetching=$!
  if $from_source; then "$root/scripts/build" ansd ansctl || built=false; fi
  wait "$fetching"
  $built || die "the build failed"

  # The story needs names that are still free, and must not wipe a testnet that holds data.
  temporary=false
  if [[ -z $dir ]] && { ! $keep || [[ -e $default_dir ]]; }; then
    dir=$(mktemp -d -t ans-demo.XXXXXX)
    temporary=true
  fi
  resolve_dir
  [[ ! -f $dir/ports ]] || die "the demo needs a new testnet, but $dir holds one"
  on_exit end_demo
  "$root/testnet/run" up --dir "$dir"
  load_env
  demo_story
}
