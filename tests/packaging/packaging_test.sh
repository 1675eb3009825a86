#!/bin/bash
# The package and the library, built from a clone of the last commit and used once it is deleted.
# Nothing is installed outside a container. The compiler's cache makes both builds short.
source "$(dirname "${BASH_SOURCE[0]}")/../support/harness.sh"

tear_down() {
  local ports
  find "$scratch" -name ports | while IFS= read -r ports; do
    "$root/testnet/run" down --dir "${ports%/*}"
  done
}

quietly() { "$@" >"$scratch/output" 2>&1 || fail "$* failed: $(tail -n 40 "$scratch/output")"; }

build_from_a_clone() {
  local clone=$scratch/clone library
  export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
  quietly git clone --depth 1 "file://$root" "$clone"
  cd "$clone" || exit
  quietly cmake -S . -B build -G Ninja
  quietly cmake --build build --target package
  mv build/ans-registry_*.deb "$deb"
  dpkg-deb --raw-extract "$deb" "$unpacked"

  library=$(blocks verifying.md "The library" /usr/local "'$scratch/prefix'")
  quietly bash -ec "$library"
  ninja -C build-library -t deps | grep -oE '/usr/\S+' | sort -u >"$scratch/library-headers"
  cp -r examples "$scratch"
  cd "$scratch" || exit
  rm -rf "$clone"
}

# As on another machine: with none of our variables, and nothing cached.
as_stranger() {
  env -i "HOME=$PWD" "TMPDIR=$PWD" "PATH=$unpacked/usr/bin:/usr/bin:/bin:/usr/sbin" "$@"
}

# owners: prints the packages that hold the files named on standard input.
owners() {
  xargs realpath | sort -u | sed -E 's|^/usr(/lib/)|*\1|' | xargs dpkg-query --search |
    grep -v '^diversion' | cut -d: -f1 | sort -u
}

# with_dependencies PACKAGE...
with_dependencies() {
  apt-cache depends --recurse --installed --important "$@" | grep -E '^\w' | cut -d: -f1 | sort -u
}

test_the_demo_runs_with_the_source_gone() {
  expect_in "$(as_stranger ans-testnet demo 2>&1)" "VERIFIED at gold: a2a://support."
  expect_eq "$(ls -A)" ""
}

test_the_demo_runs_for_a_user_who_is_not_root() {
  ((EUID == 0)) || skip "every other test here already runs as such a user"
  chmod 711 "$scratch"
  chown nobody: .
  expect_in "$(as_stranger setpriv --reuid=nobody --regid=nogroup --clear-groups ans-testnet demo 2>&1)" \
    "VERIFIED at gold: a2a://support."
  expect_eq "$(ls -A)" ""
}

# A testnet stands in for the machine's PostgreSQL and for Let's Encrypt.
# shellcheck disable=SC2016 # The guides' shell expands these.
test_the_guides_to_the_testnet_and_to_a_new_configuration_run() {
  local steps output
  steps=$(
    blocks testnet.md "" "testnet/run down" "" testnet/run ans-testnet build/bin/ ""
    blocks testnet.md Zones
    echo 'kdig @"${ANS_DNS%:*}" -p "${ANS_DNS#*:}" +short agent.manual.test A | grep -x 127.0.0.1'
    blocks guarantees.md "Checking a registry"
    echo 'unset ANS_CONFIG; psql -q "$ANS_TESTNET_POSTGRES" -c "CREATE DATABASE own"'
    blocks configuration.md "A new file" --agree-to-terms '--agree-to-terms \
      --database-url "${ANS_TESTNET_POSTGRES%/*}/own" --resolver "$ANS_DNS" \
      --acme-directory "$ANS_TESTNET_ACME" --acme-roots "$ANS_TESTNET_ACME_ROOTS"'
    echo 'ansd check-config'
  )
  quietly as_stranger bash -euo pipefail -c "$steps"
  output=$(<"$scratch/output")
  as_stranger ans-testnet down
  expect_in "$output" "ok      acme"
  expect_eq "$(grep ^registrar_id ansd.toml)" 'registrar_id = "ans.example.com"'
}

test_the_guide_to_production_leads_to_a_service_that_registers() {
  ((EUID == 0)) || skip "only root can start a container"
  [[ ! -e /etc/ans && ! -e /var/lib/ansd ]] || skip "the package is installed on this machine"
  local container=$root/tests/packaging/container
  "$container" true || skip "systemd-nspawn cannot start a container here"
  mkdir build
  cp "$deb" build/ans-registry_test.deb
  "$container" --boot -- systemd.run=/mnt/checkout/tests/packaging/as-operator >console 2>&1 ||
    fail "$(tail -n 60 console log)"
  expect_in "$(<log)" "/var/lib/ansd is kept"
}

test_the_testnet_runs_the_pinned_servers_from_the_package() {
  [[ ${ANS_TESTNET_PROGRAMS-} == pinned || -d $unpacked/usr/lib/ans/programs ]] ||
    skip "no Go here can build them"
  as_stranger ans-testnet up
  # shellcheck source=/dev/null
  source .testnet/env
  expect_eq "$ANS_TESTNET_PEBBLE_BIN" "$unpacked/usr/lib/ans/programs/pebble"
  expect_eq "$(realpath "/proc/$(cut -d' ' -f1 .testnet/coredns.pid)/exe")" \
    "$unpacked/usr/lib/ans/programs/coredns"
  expect_in "$(as_stranger ansd check-config --config "$ANS_CONFIG")" "ok      zone knot.test"
  as_stranger ans-testnet down
  expect_failure "start one with: ans-testnet up" as_stranger ans-testnet start knot --dir none
  expect_in "$(zcat "$unpacked"/usr/share/doc/ans-registry/third-party-licenses.gz | grep ^=====)" \
    "github.com/letsencrypt/pebble/v2@"
}

test_the_package_depends_on_what_its_programs_load() {
  local depends needed package
  depends=" $(dpkg-deb --field "$deb" Depends | tr -d ,) "
  needed=$(readelf --dynamic "$unpacked"/usr/bin/{ansd,ansctl} | grep -oP 'NEEDED.*\[\K[^]]+' |
    sed "s|^|/usr/lib/$(cc -print-multiarch)/|" | owners)
  expect_in "$needed" libpqxx
  # By prefix, as libspdlog1.10 is depended on as libspdlog1.10-fmt9.
  for package in $needed dns-root-data ca-certificates; do expect_in "$depends" " $package"; done
  expect_in "$(dpkg-deb --field "$deb" Suggests)" postgresql-15
}

test_the_package_is_whole_and_its_files_are_roots() {
  cd "$unpacked" || exit
  md5sum --check --quiet DEBIAN/md5sums
  expect_eq "$(find etc -type f -printf '/%p\n')" "$(<DEBIAN/conffiles)"
  expect_eq "$(dpkg-deb --contents "$deb" | awk '$2 != "root/root" || $1 ~ /^[-d]....w/')" ""
  ls usr/share/ans/alerts.yml usr/share/doc/ans-registry/{copyright,docs/production.md} >/dev/null
  expect_failure "registry.registrar_id: is required" usr/bin/ansd migrate --config etc/ans/ansd.toml
}

test_systemd_finds_the_unit_sound_and_hardened() {
  command -v systemd-analyze >/dev/null || skip "systemd is not installed"
  sed "s|=/usr/bin/|=$unpacked/usr/bin/|" "$unpacked/lib/systemd/system/ansd.service" >ansd.service
  expect_eq "$(systemd-analyze verify --man=no ./ansd.service 2>&1)" ""
  # Out of 100. A service with no restrictions scores over 90.
  quietly systemd-analyze security --offline=true --threshold=20 ./ansd.service
}

test_each_program_has_a_manual_page() {
  local program page
  command -v groff >/dev/null || skip "groff is not installed"
  for program in ansd:check-config ansctl:register ans-testnet:demo; do
    page=$(zcat "$unpacked/usr/share/man/man1/${program%:*}.1.gz" |
      groff -man -ww -Tascii -P-cbou 2>warnings)
    expect_in "$page" "${program#*:}"
    expect_eq "$(<warnings)" ""
  done
}

# offered WORD...: what bash offers for the last word.
offered() {
  local PATH=$unpacked/usr/bin:$PATH COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
  # shellcheck source=/dev/null
  source "$unpacked/usr/share/bash-completion/completions/$1"
  "$(complete -p "$1" | grep -oP -- '-F \K\S+')" "$1"
  echo "${COMPREPLY[*]}"
}

test_bash_completes_each_program() {
  expect_eq "$(offered ansd ch)" check-config
  expect_eq "$(offered ansctl admin provider create --org)" --organization
  expect_eq "$(offered ansd serve --config '')" ""
  expect_eq "$(offered ans-testnet d)" "demo down"
  expect_eq "$(offered ans-testnet kill p)" "postgres pebble"
  expect_eq "$(offered ans-testnet up --no)" --no-ansd
}

test_zsh_completes_a_command() {
  command -v zsh >/dev/null || skip "zsh is not installed"
  # Only a terminal has a tab key.
  # shellcheck disable=SC2016 # zsh expands these.
  expect_in "$(as_stranger timeout 60 zsh -f -c 'zmodload zsh/zpty; zpty user zsh -f -i
    zpty -w user "fpath=($1 \$fpath); autoload compinit; compinit -uD; print ready\$?"
    zpty -r user seen "*ready0*"
    zpty -w user $2; zpty -w user exit; zpty -r user' \
    zsh "$unpacked/usr/share/zsh/vendor-completions" $'ansd ch\t--help')" "ansd check-config [OPTIONS]"
}

test_a_program_links_the_library_which_needs_only_its_own_packages() {
  local used allowed
  # The whole archive, so that no part of it can need a library that is not declared.
  echo 'set_property(TARGET caller PROPERTY LINK_LIBRARY_OVERRIDE WHOLE_ARCHIVE,ans::verify)' \
    >>"$scratch/examples/CMakeLists.txt"
  quietly cmake -S "$scratch/examples" -B . -G Ninja "-DCMAKE_PREFIX_PATH=$scratch/prefix" \
    -DCMAKE_EXE_LINKER_FLAGS=-Wl,--trace
  quietly cmake --build . --target caller
  used=$(grep -ohE '^/(usr|lib)/[^ (]+' "$scratch/output" "$scratch/library-headers" | owners)
  expect_failure "usage: caller" ./caller

  # shellcheck disable=SC2046 # One word a package.
  allowed=$(with_dependencies $(packages_of library))
  expect_in "$used" libunbound-dev
  expect_eq "$(comm -23 <(echo "$used") <(echo "$allowed"))" ""
  [[ ! $used =~ libpq|nats|prometheus|p11-kit-dev|cli11|toml|mustache ]] || fail "it used: $used"
}

begin_suite
readonly deb=$scratch/ans-registry.deb unpacked=$scratch/unpacked
if git -C "$root" rev-parse --verify --quiet HEAD >/dev/null && command -v dpkg-deb >/dev/null; then
  build_from_a_clone
  run_tests "$@"
else
  test_everything() { skip "the package is built from a git checkout, on Debian"; }
  run_tests everything
fi
