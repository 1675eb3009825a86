# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# Starts and stops one server. The server NAME is these functions, in lib/NAME.sh:
#
#   NAME_ports     prints the ports that it listens on
#   NAME_prepare   optional; makes its keys and data, once
#   NAME_run       writes its configuration and ends with `daemon COMMAND...`
#   NAME_ready     succeeds once it answers
#   NAME_started   optional; runs each time that it has become ready
#   NAME_env       calls `variable NAME VALUE` for each of its lines of D/env
#
# They run in the folder D/NAME, with their output in D/NAME.log. `dir` is D.

# PostgreSQL takes TERM to mean "wait for every client to leave".
declare -rA stop_signal=([postgres]=INT)
readonly start_seconds=60 stop_seconds=30

# Replaces this shell with a server that outlives the terminal.
daemon() { exec setsid "$@"; }

render() { render_file "$root/testnet/templates/$1"; }

# Sets `identity` to what tells a live process from any other that gets the same pid.
identify() {
  local stat boot
  local -a fields
  { read -r stat <"/proc/$1/stat"; } 2>/dev/null || return 1
  read -ra fields <<<"${stat##*) }"
  # A zombie holds its sockets until its last thread has gone.
  [[ ${fields[0]} != [ZX] || ${fields[17]} -gt 1 ]] || return 1
  read -r boot </proc/sys/kernel/random/boot_id
  identity=$boot/${fields[19]}
}

# Sets `pid` if the server is running.
is_running() {
  local recorded identity
  [[ -f $dir/$1.pid ]] && read -r pid recorded <"$dir/$1.pid" &&
    identify "$pid" && [[ $identity == "$recorded" ]]
}

call_if_defined() {
  if declare -F "$1" >/dev/null; then "$1"; fi
}

# Whoever reads our output, or waits for our lock, must not wait for the server too.
close_inherited_files() {
  local path descriptor
  for path in "/proc/$BASHPID/fd/"*; do
    descriptor=${path##*/}
    if ((descriptor > 2)); then exec {descriptor}>&-; fi
  done
}

# Run it as a job of its own: it changes folder and output, and exits on failure.
start_server() {
  local name=$1 pid identity deadline
  exec </dev/null >>"$dir/$name.log" 2>&1
  # shellcheck disable=SC2046 # One word a port.
  require_free_ports $("${name}_ports")
  if [[ ! -f $dir/$name/prepared ]]; then
    rm -rf "${dir:?}/$name"
    mkdir "$dir/$name"
    cd "$dir/$name" || exit
    call_if_defined "${name}_prepare"
    : >"$dir/$name/prepared"
  fi
  cd "$dir/$name" || exit
  (
    close_inherited_files
    "${name}_run"
  ) &
  identify $! || die "$name ended at once"
  echo "$! $identity" >"$dir/$name.pid"

  deadline=$((SECONDS + start_seconds))
  until "${name}_ready" >/dev/null 2>&1; do
    is_running "$name" || die "$name ended before it was ready"
    ((SECONDS < deadline)) || die "$name was not ready within $start_seconds s"
    sleep 0.05
  done
  call_if_defined "${name}_started"
  is_running "$name" || die "$name ended as soon as it was ready"
}

# await_exit PID...: fails if one outlasts the limit.
await_exit() {
  local process identity deadline=$((SECONDS + stop_seconds))
  for process; do
    while identify "$process"; do
      ((SECONDS < deadline)) || return 1
      sleep 0.02
    done
  done
}

kill_server() {
  local pid
  local -a children
  if is_running "$1"; then
    # Frozen, it can neither start a child that we would miss nor free a child's pid.
    kill -STOP "$pid" 2>/dev/null || true
    mapfile -t children < <(pgrep --parent "$pid")
    kill -KILL "$pid" "${children[@]}" 2>/dev/null || true
    await_exit "$pid" "${children[@]}" || die "$1 (pid $pid) survived kill -9"
  fi
  rm -f "$dir/$1.pid"
}

stop_server() {
  local pid
  if is_running "$1"; then
    kill "-${stop_signal[$1]:-TERM}" "$pid" 2>/dev/null || true
    await_exit "$pid" || say "$1 did not stop within $stop_seconds s, so it is killed."
  fi
  kill_server "$1"
}

stop_all() {
  local name job status=0
  local -a stopping=()
  for name; do
    stop_server "$name" &
    stopping+=($!)
  done
  for job in "${stopping[@]}"; do wait "$job" || status=1; done
  return $status
}
