#!/bin/bash
# The scripts that judge everything else: each must be able to fail.
source "$(dirname "${BASH_SOURCE[0]}")/../support/harness.sh"

# write FILE LINE...
write() {
  mkdir -p "$(dirname "$1")"
  printf '%s\n' "${@:2}" >"$1"
}

# add_suite NAME STATUS LINE...
add_suite() {
  write "$1.txt" "${@:3}"
  echo "add_test($1 sh -c \"cat $1.txt; exit $2\")" >>CTestTestfile.cmake
}

test_single_tests_are_counted_and_skips_give_their_reason() {
  local output
  add_suite good 0 '[ RUN      ] A.One' '[       OK ] A.One (0 ms)' \
    '[ RUN      ] A.Two' 'a.cc:3: Skipped' 'no <token> here' '[  SKIPPED ] A.Two (0 ms)' \
    '[ RUN      ] A.Three' "$(seq 5000)" 'no newline[       OK ] A.Three (0 ms)' \
    '[  SKIPPED ] 1 test, listed below:' '[  SKIPPED ] A.Two'
  output=$("$root/scripts/run-suites" .)
  expect_in "$output" "SKIPPED good: A.Two: no <token> here"
  expect_eq "${output##*$'\n'}" "2 passed, 0 failed, 1 skipped"
}

test_only_the_start_of_a_long_reason_is_kept() {
  local output
  add_suite long 0 '[ RUN      ] A.One' "$(seq 5000)" '[  SKIPPED ] A.One (0 ms)'
  output=$("$root/scripts/run-suites" . | grep ^SKIPPED)
  expect_eq "$output" "SKIPPED long: A.One: $(seq -s ' ' 152)"
}

test_a_suite_that_fails_crashes_or_is_empty_counts_as_failed() {
  add_suite failing 1 '[ RUN      ] B.One' '[  FAILED  ] B.One (0 ms)' '[  FAILED  ] B.One'
  add_suite crashing 139 '[ RUN      ] C.One' '[       OK ] C.One' '[ RUN      ] C.Two'
  add_suite crashing_at_exit 134 '[ RUN      ] D.One' '[       OK ] D.One'
  add_suite empty 0 'nothing to do'
  echo 'add_test(missing ./not-built)' >>CTestTestfile.cmake
  expect_failure "2 passed, 5 failed, 0 skipped" "$root/scripts/run-suites" .
}

test_includes_must_point_one_way() {
  local file header verdict
  while read -r file header verdict; do
    write "$file" "#include $header"
    if [[ $verdict == allowed ]]; then
      "$root/scripts/linters/includes" "$file"
    else
      expect_failure "$file:1: ${header:1:-1} is out" "$root/scripts/linters/includes" "$file"
    fi
  done <<'TABLE'
dns/a.cc "base/result.h" allowed
dns/a.cc <openssl/evp.h> allowed
dns/a.cc "certs/key.h" refused
dns/a.cc <certs/key.h> refused
dns/a.cc "dns/../certs/key.h" refused
statemachine/a.cc "base/result.h" refused
verify/a.cc "tlog/proof/merkle.h" allowed
verify/a.cc "tlog/log.h" refused
tlog/proof/a.cc "tlog/log.h" refused
monitor/a.cc "verify/entry.h" allowed
monitor/a.cc "ra/context.h" refused
monitor/a.cc "tlog/log.h" refused
ra/service.cc "ra/steps/steps.h" allowed
ra/service.cc "api/auth.h" refused
ra/steps/a.cc "ra/context.h" allowed
ra/steps/a.cc "ra/lifecycle/jobs.h" allowed
ra/steps/a.cc "ra/integrity/remediation.h" refused
ra/model/a.cc "ra/service.h" refused
ra/context.h "ra/model/order.h" refused
ra/unlisted/a.cc "ra/model/order.h" refused
api/a.cc "ra/operations/status.h" allowed
api/a.cc "web/render.h" refused
web/a.cc "api/routes.h" allowed
cmd/a.cc "tests/support/clock.h" refused
tests/base/a.cc "ra/registry.h" allowed
TABLE
}

# A checkout of three small files, in the folder $1, compiled with the extra flags $2.
make_checkout() {
  write "$1/base/http/wire.cc" '#include "base/outer.h"'
  write "$1/base/outer.h" '#include "base/inner.h"'
  write "$1/base/inner.h" 'class Good {};'
  cp -r "$root/scripts" "$root/.clang-tidy" "$1"
  write "$1/build/bundles.txt" bundle.cc
  write "$1/build/bundle.cc" '#include "base/http/wire.cc"' '#include "base/not_asked_for.cc"'
  write "$1/CMakeLists.txt" 'cmake_minimum_required(VERSION 3.25)' 'project(small CXX)' \
    'set(CMAKE_EXPORT_COMPILE_COMMANDS ON)' 'include_directories(.)' \
    "add_compile_options(-std=c++23 $2 -include absent_pch.hxx)" \
    'add_library(small base/http/wire.cc)'
}

test_a_clang_tidy_pass_holds_across_checkouts_until_a_header_changes() {
  command -v clang-tidy-19 >/dev/null || skip "clang-tidy-19 is not installed"
  export ANS_CACHE_DIR=$PWD/cache
  make_checkout one ''
  make_checkout two '-O2 -D_FORTIFY_SOURCE=2'
  expect_in "$(one/scripts/linters/tidy base/http/wire.cc 2>&1)" "checked 1 files; 0 more"
  expect_in "$(two/scripts/linters/tidy base/http/wire.cc 2>&1)" "checked 0 files; 1 more"
  write two/base/inner.h 'class bad_name {};'
  expect_failure "class 'bad_name'" two/scripts/linters/tidy base/http/wire.cc
  expect_failure "class 'bad_name'" two/scripts/linters/tidy base/http/wire.cc
  expect_failure "class 'bad_name'" two/scripts/linters/tidy base/outer.h
}

test_go_tool_says_which_go_it_needs() {
  local status=0
  write future/go.mod 'module future' 'go 1.999.0'
  "$root/scripts/go-tool" future . 2>message || status=$?
  expect_eq "$status $(<message)" "3 go-tool: building future needs Go 1.999.0 or later"
}

test_without_sudo_a_user_is_told_what_root_must_run() {
  local as_user=()
  ! command -v sudo >/dev/null || skip "sudo is installed"
  command -v apt-get >/dev/null || skip "this is not Debian"
  write scripts/packages/one.txt ans-absent-one
  write scripts/packages/two.txt ans-absent-two
  cp "$root"/scripts/{install-packages,lib.sh} scripts
  chmod -R a+rX "$scratch"
  ((EUID != 0)) || as_user=(setpriv --reuid=nobody --regid=nogroup --clear-groups)
  expect_failure "As root, run: '$(pwd -P)'/scripts/install-packages one two" \
    "${as_user[@]}" scripts/install-packages one two
}

test_unknown_names_are_refused_before_any_work() {
  expect_failure "no group bulid; there are: " "$root/scripts/install-packages" bulid
  expect_failure "no suite bsae; there are: " "$root/tests/run" bsae
  expect_failure "absent.cc does not exist" "$root/scripts/lint" absent.cc
}

begin_suite
run_tests "$@"
