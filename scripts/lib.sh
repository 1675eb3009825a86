# shellcheck shell=bash
# What every script of the project needs.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
# Outside the checkout, so that every clone shares what was built or checked once.
# shellcheck disable=SC2034 # For the scripts that source this one.
cache=${ANS_CACHE_DIR:-${XDG_CACHE_HOME:-${HOME:-$root}/.cache}/ans}

say() { printf '%s\n' "$*" >&2; }

die() {
  say "${0##*/}: $*"
  exit 1
}

# A short digest of standard input, for naming what is cached.
digest() { sha256sum | cut -c1-16; }

# render_file TEMPLATE: prints it with each {{name}} replaced by that shell variable.
render_file() {
  local template_rest template_name
  template_rest=$(<"$1")
  while [[ $template_rest =~ \{\{([A-Za-z_]+)\}\} ]]; do
    template_name=${BASH_REMATCH[1]}
    printf %s%s "${template_rest%%"{{$template_name}}"*}" "${!template_name}"
    template_rest=${template_rest#*"{{$template_name}}"}
  done
  printf '%s\n' "$template_rest"
}

# packages_of GROUP: prints those of scripts/packages/GROUP.txt, where @NAME is another group.
packages_of() {
  local word
  sed 's/#.*//' "$root/scripts/packages/$1.txt" | grep -oE '\S+' | while read -r word; do
    if [[ $word == @* ]]; then packages_of "${word#@}"; else echo "$word"; fi
  done
}

# build_sanitized address|thread TARGET...: builds them with clang, into build-KIND/bin.
build_sanitized() {
  local folder=$root/build-$1
  "$root/scripts/install-packages" build sanitize
  if [[ ! -f $folder/build.ninja ]]; then
    cmake -S "$root" -B "$folder" -G Ninja --log-level=WARNING -DCMAKE_CXX_COMPILER=clang++-19 \
      -DCMAKE_BUILD_TYPE=None -DANS_BUNDLE=ON -DANS_WERROR=OFF -DANS_SANITIZE="$1"
  fi
  cmake --build "$folder" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" --target "${@:2}"
}

# on_exit COMMAND: runs it when the script ends, even by a signal.
on_exit() {
  # shellcheck disable=SC2064 # The caller's command is the trap.
  trap "$1" EXIT
  trap 'exit 129' HUP
  trap 'exit 130' INT
  trap 'exit 143' TERM
}
