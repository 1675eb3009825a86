# shellcheck shell=bash
# Runs a script's `test_*` functions, and reports as GoogleTest does so that they are counted.
# Arguments name the tests to run (default: all). Each test runs in a subshell, in a new folder.
set -euo pipefail
shopt -s inherit_errexit
source "$(dirname "${BASH_SOURCE[0]}")/../../scripts/lib.sh"

readonly skip_status=77

fail() {
  say "line ${BASH_LINENO[*]}: $*"
  exit 1
}

skip() {
  say "$*"
  exit $skip_status
}

# expect_eq ACTUAL EXPECTED
expect_eq() { [[ $1 == "$2" ]] || fail "expected '$2', but got '$1'"; }

# expect_in TEXT PART
expect_in() { [[ $1 == *"$2"* ]] || fail "expected '$2' in: $1"; }

# expect_failure PART_OF_THE_MESSAGE COMMAND...
expect_failure() {
  local output
  if output=$("${@:2}" 2>&1); then fail "${*:2} succeeded: $output"; fi
  expect_in "$output" "$1"
}

eventually() {
  local deadline=$((SECONDS + 30))
  until "$@"; do
    ((SECONDS < deadline)) || fail "never true: $*"
    sleep 0.05
  done
}

# blocks PAGE SECTION [FROM TO]...: the commands that a guide shows there, with a reader's own values
# in place of its examples.
blocks() {
  local page=$1 text
  text=$(awk -v wanted="## $2" '/^## / { section = $0 }
    /^```/ { inside = $0 == "```sh"; next }
    inside && (section == wanted || section wanted == "## ")' "$root/docs/$page")
  [[ -n $text ]] || fail "$page has no commands under '$2'"
  shift 2
  while (($#)); do
    [[ $text == *"$1"* ]] || fail "$page no longer says $1"
    text=${text//"$1"/"$2"}
    shift 2
  done
  echo "$text"
}

# Makes `scratch`. A script's `tear_down` runs before that is removed.
begin_suite() {
  scratch=$(mktemp -d -t ans-test.XXXXXX)
  on_exit end_suite
}

end_suite() {
  if declare -F tear_down >/dev/null; then tear_down; fi
  rm -rf "$scratch"
}

run_tests() {
  local name status failures=0
  local -a names=("${@/#/test_}")
  (($# > 0)) || mapfile -t names < <(compgen -A function test_)
  for name in "${names[@]}"; do
    echo "[ RUN      ] ${name#test_}"
    # As a job, since `set -e` would not hold within a command whose status is tested.
    (
      set -E
      trap 'say "line $LINENO: failed: $BASH_COMMAND"' ERR
      cd "$(mktemp -d -p "$scratch")"
      "$name"
    ) 2>&1 &
    status=0
    wait $! || status=$?
    case $status in
      0) echo "[       OK ] ${name#test_}" ;;
      "$skip_status") echo "[  SKIPPED ] ${name#test_}" ;;
      *) echo "[  FAILED  ] ${name#test_}" && ((++failures)) ;;
    esac
  done
  ((failures == 0))
}
