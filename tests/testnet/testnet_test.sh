#!/bin/bash
# The testnet itself, judged with the servers' ordinary clients.
source "$(dirname "${BASH_SOURCE[0]}")/../support/harness.sh"

readonly services=(postgres pebble coredns knot web)

# use DIR: the testnet that the helpers below talk to.
use() {
  net=$1
  # shellcheck source=/dev/null
  source "$net/env"
}

up() {
  "$root/testnet/run" up --no-ansd --dir "$1"
  use "$(realpath "$1")"
}

control() { "$root/testnet/run" "$@" --dir "$net"; }

tear_down() {
  local ports
  find "$scratch" -name ports | while IFS= read -r ports; do
    "$root/testnet/run" down --dir "${ports%/*}"
  done
}

sql() { psql --no-psqlrc --quiet --tuples-only --no-align "$ANS_DATABASE_URL" --command "$1"; }
ask() { dig "@${ANS_DNS%:*}" -p "${ANS_DNS#*:}" +tries=1 "$@"; }
lookup() { ask +short "$@"; }
has_txt() { [[ $(lookup "$1" TXT) == "\"$2\"" ]]; }
get() { curl --silent --show-error --fail --noproxy '*' --cacert "$ANS_WEBPKI_ROOTS" "$@"; }

# update KEY ZONE CHANGE...
update() {
  printf '%s\n' "server ${ANS_OWNER_DNS/:/ }" "zone $2" "${@:3}" send | nsupdate -v ${1:+-y "$1"}
}

# add_txt KEY NAME VALUE
add_txt() { update "$1" "${2#*.}" "add $2 5 TXT $3"; }

# add_txt_to_file LABEL VALUE
add_txt_to_file() {
  awk -v record="$1 IN TXT $2" '$3 == "SOA" { $6++ } 1; END { print record }' \
    "$ANS_TESTNET_ZONE_FILE" >"$ANS_TESTNET_ZONE_FILE.new"
  mv "$ANS_TESTNET_ZONE_FILE.new" "$ANS_TESTNET_ZONE_FILE"
  if [[ -n $ANS_TESTNET_ZONE_RELOAD ]]; then "$ANS_TESTNET_ZONE_RELOAD"; fi
}

# validate ZONE NAME TYPE
validate() {
  awk '{ print "trust-anchors {", $1, "static-ds", $4, $5, $6, "\"" $7 "\"; };" }' \
    "$ANS_DNSSEC_ANCHORS" >anchors.conf
  delv "@${ANS_DNS%:*}" -p "${ANS_DNS#*:}" -a anchors.conf "+root=$1" "$2" "$3" 2>&1
}

expect_zones_validate() {
  local zone
  for zone in coredns.test knot.test manual.test; do
    expect_in "$(validate $zone ns.$zone A)" "; fully validated"
    expect_in "$(validate $zone absent.$zone TXT)" "; negative response, fully validated"
    expect_eq "$(lookup $zone NS) $(lookup ns.$zone A)" "ns.$zone. 127.0.0.1"
  done
}

expect_all_answer() {
  expect_eq "$(sql 'SELECT current_database()')" ans
  expect_in "$(get "$ANS_TESTNET_ACME")" newOrder
  expect_eq "$(lookup ns.coredns.test A) $(lookup ns.knot.test A)" "127.0.0.1 127.0.0.1"
  echo card >"$ANS_WEB_ROOT/card.json"
  expect_eq "$(get "$ANS_WEB_URL/card.json")" card
}

# The pids of the testnet's servers and of their children, joined by commas.
processes() {
  local servers
  servers=$(cut -d' ' -f1 "$net"/*.pid | paste -sd,)
  echo "$servers,$(pgrep --delimiter , --parent "$servers")"
}

expect_gone() { expect_eq "$(ps -o stat=,pid=,args= -p "$1" | grep -v '^Z' || true)" ""; }

expect_nothing_listens() {
  local port
  while IFS='=' read -r _ port; do
    expect_eq "$(ss --no-header --listening --tcp --udp "sport = $port")" ""
  done <"$net/ports"
}

test_every_server_answers_in_a_private_folder_with_spaces() {
  expect_all_answer
  expect_eq "$(sql 'SHOW fsync') $(sql 'SHOW max_connections')" "on 200"
}

test_the_database_needs_its_password() {
  expect_failure "password authentication failed" psql "${ANS_DATABASE_URL/@/x@}" -c 'SELECT 1'
}

test_the_site_is_trusted_for_a_host_of_each_zone() {
  local host port=${ANS_WEB_URL##*:}
  echo page >"$ANS_WEB_ROOT/page.txt"
  for host in localhost agent.{coredns,knot,manual,unsigned}.test; do
    expect_eq "$(get --resolve "$host:$port:127.0.0.1" "https://$host:$port/page.txt")" page
  done
}

test_signed_zones_validate_and_the_unsigned_one_has_no_key() {
  expect_zones_validate
  expect_eq "$(lookup ns.unsigned.test A +dnssec)" 127.0.0.1
  expect_eq "$(lookup unsigned.test DNSKEY)" ""
}

test_each_key_writes_only_its_zones() {
  local zone
  for zone in knot.test unsigned.test; do
    add_txt "$ANS_TESTNET_KNOT_TSIG" by-ansd.$zone yes
    has_txt by-ansd.$zone yes
  done
  for zone in knot.test manual.test unsigned.test; do
    add_txt "$ANS_OWNER_TSIG" by-owner.$zone yes
    has_txt by-owner.$zone yes
    expect_failure NOTAUTH add_txt "" by-nobody.$zone yes
  done
  expect_failure NOTAUTH add_txt "$ANS_TESTNET_KNOT_TSIG" by-ansd.manual.test yes
  expect_eq "$(lookup by-ansd.manual.test TXT)" ""
}

test_ansds_key_cannot_take_back_a_name_that_the_owner_delegated() {
  local key=$ANS_TESTNET_KNOT_TSIG cut=_tls.agent.knot.test change
  update "$key" knot.test "add _ans-identity.$cut 5 TLSA 3 1 1 $(printf %064d 0)"
  expect_in "$(lookup "_ans-identity.$cut" TLSA)" "3 1 1 0000"
  update "$ANS_OWNER_TSIG" knot.test "add $cut 5 NS ns.manual.test"
  for change in "delete $cut NS" "delete $cut" "add $cut 5 NS ns.knot.test"; do
    expect_failure NOTAUTH update "$key" knot.test "add cover.knot.test 5 TXT x" "$change"
  done
  update "$key" knot.test "add $cut 5 CNAME ns.knot.test"
  expect_eq "$(lookup "_ans-identity.$cut" TLSA)" ""
  expect_in "$(ask "_ans-identity.$cut" TLSA)" ns.manual.test.
}

test_a_changed_zone_file_is_served_signed() {
  add_txt_to_file from-file yes
  eventually has_txt from-file.coredns.test yes
  expect_in "$(validate coredns.test from-file.coredns.test TXT)" "; fully validated"
}

test_forwarded_answers_are_never_cached_and_return_with_knot() {
  local verb transport
  for verb in stop kill; do
    expect_eq "$(lookup $verb.knot.test TXT +tcp)" ""
    add_txt "$ANS_OWNER_TSIG" $verb.knot.test yes
    has_txt $verb.knot.test yes
    control $verb knot
    expect_in "$(ask $verb.knot.test TXT)" SERVFAIL
    control start knot
    for transport in +tcp +notcp; do
      expect_eq "$(lookup $verb.knot.test TXT $transport)" '"yes"'
    done
  done
}

test_each_server_comes_back_after_kill() {
  local name
  sql 'CREATE TABLE survivor AS SELECT 7 AS n'
  for name in "${services[@]}"; do control kill "$name"; done
  expect_nothing_listens
  for name in "${services[@]}"; do control start "$name"; done
  expect_all_answer
  expect_eq "$(sql 'SELECT n FROM survivor')" 7
}

test_pebbles_new_root_is_trusted_beside_the_old() {
  get "$ANS_TESTNET_ACME_ADMIN/intermediates/0" >old.pem
  control stop pebble
  control start pebble
  get "$ANS_TESTNET_ACME_ADMIN/intermediates/0" >new.pem
  expect_failure differ cmp old.pem new.pem
  openssl verify -CAfile "$ANS_WEBPKI_ROOTS" old.pem new.pem
}

test_up_on_a_running_testnet_changes_nothing() {
  local before
  before=$(cat "$net"/*.pid "$net/env")
  up "$net"
  expect_eq "$(cat "$net"/*.pid "$net/env")" "$before"
}

test_down_leaves_no_process_and_up_keeps_data_and_ports() {
  local before running
  sql 'CREATE TABLE kept AS SELECT 8 AS n'
  add_txt "$ANS_OWNER_TSIG" kept.manual.test yes
  before=$(cat "$net/env" "$ANS_DNSSEC_ANCHORS")
  running=$(processes)
  control down
  expect_gone "$running"
  expect_nothing_listens
  up "$net"
  expect_eq "$(cat "$net/env" "$ANS_DNSSEC_ANCHORS")" "$before"
  expect_eq "$(sql 'SELECT n FROM kept')" 8
  has_txt kept.manual.test yes
  expect_zones_validate
}

test_a_second_testnet_runs_beside_the_first_and_holds_no_descriptor_of_its_caller() {
  local first=$net running
  # Both would wait for ever if a server kept the pipe or the lock.
  flock held "$root/testnet/run" up --no-ansd --dir second 2>&1 5>&1 | timeout 120 cat
  flock --nonblock held true
  use "$PWD/second"
  expect_all_answer
  running=$(processes)
  control kill postgres
  control kill web
  control down
  expect_gone "$running"
  use "$first"
  expect_all_answer
}

test_a_recycled_pid_is_never_signalled() {
  local identity bystander
  read -r _ identity <"$net/web.pid"
  control stop web
  sleep 600 &
  bystander=$!
  echo "$bystander $identity" >"$net/web.pid"
  control kill web
  control start web
  kill -USR1 $bystander
  wait $bystander || expect_eq "$(kill -l $?)" USR1
}

# The first look at the ports misses the shared testnet, and the dice pick its block.
test_a_lost_race_for_ports_is_run_again() {
  local first=$net program block
  block=$((($(head -n 1 "$net/ports" | cut -d= -f2) - 10000) / 16))
  mkdir bin
  for program in ss shuf; do
    printf '%s\n' '#!/bin/sh' "mkdir '$PWD/$program.used' 2>/dev/null && echo $block && exit" \
      "exec $(command -v $program) \"\$@\"" >bin/$program
    chmod +x bin/$program
  done
  PATH=$PWD/bin:$PATH up loser
  expect_in "$(<loser/knot.log)" "already in use"
  expect_all_answer
  control down
  use "$first"
  expect_all_answer
}

test_a_failed_up_shows_the_log_and_stops_what_it_started() {
  mkdir bin
  printf '%s\n' '#!/bin/sh' 'echo "nginx is broken" >&2' 'exit 1' >bin/nginx
  chmod +x bin/nginx
  PATH=$PWD/bin:$PATH expect_failure "nginx is broken" "$root/testnet/run" up --no-ansd --dir failed
  net=$PWD/failed
  expect_nothing_listens
  up failed
  expect_all_answer
  control down
}

test_a_user_who_is_not_root_can_run_it() {
  ((EUID == 0)) || skip "every other test here already runs as such a user"
  local -a as_nobody
  # That user may be unable to read the checkout or our cache.
  chmod 711 "$scratch"
  mkdir -p cache/go
  cp -r "$root/testnet" "$root/scripts" .
  if [[ $(<"$net/programs") == pinned ]]; then
    cp -r "${ANS_TESTNET_PEBBLE_BIN%/*}" cache/go
    cp -r "$(dirname "$(scripts/go-tool testnet/servers ./coredns)")" cache/go
  fi
  chown -R nobody: .
  as_nobody=(setpriv --reuid=nobody --regid=nogroup --clear-groups
    env -i "ANS_CACHE_DIR=$PWD/cache" "ANS_TESTNET_PROGRAMS=$(<"$net/programs")" PATH=/usr/bin:/bin)
  "${as_nobody[@]}" testnet/run up --no-ansd
  use "$PWD/.testnet"
  expect_all_answer
  "${as_nobody[@]}" testnet/run down
  expect_nothing_listens
}

test_debians_servers_can_stand_in_for_the_pinned_ones() {
  command -v pebble >/dev/null || skip "Debian's pebble package is not installed"
  ANS_TESTNET_PROGRAMS=debian up "with debian"
  expect_all_answer
  expect_zones_validate
  test_a_changed_zone_file_is_served_signed
  control kill coredns
  control start coredns
  add_txt_to_file again yes
  eventually has_txt again.coredns.test yes
  control down
}

test_step_ca_is_added_to_an_older_testnet_and_stays() {
  "$root/testnet/run" build --with step-ca || skip "step-ca cannot be built here"
  up parts
  sed -i /step_ca/d "$net/ports"
  expect_failure "has no step-ca" control start step-ca
  control up --no-ansd --with step-ca
  use "$net"
  expect_in "$(get "$ANS_TESTNET_STEP_CA")" newOrder
  for verb in stop kill; do
    control $verb step-ca
    expect_failure "connect" get "$ANS_TESTNET_STEP_CA"
    control start step-ca
    expect_in "$(get "$ANS_TESTNET_STEP_CA")" newOrder
  done
  control down
  expect_failure "connect" get "$ANS_TESTNET_STEP_CA"
  up parts
  expect_in "$(get "$ANS_TESTNET_STEP_CA")" newOrder
  control down
}

test_bad_commands_are_refused_and_touch_nothing() {
  local run=$root/testnet/run
  mkdir -p site/web
  echo mine >site/web/index.html
  expect_failure "is no testnet, but holds web" "$run" up --no-ansd --dir site
  expect_eq "$(<site/web/index.html)" mine
  expect_failure "single quote" "$run" up --no-ansd --dir "it's"
  expect_failure "--dir needs a folder" "$run" up --dir
  expect_failure "unknown option --fast" "$run" up --fast
  expect_failure "there is no part 'boulder'" "$run" up --with step-ca,boulder --dir nowhere
  expect_failure "--with needs" "$run" up --dir nowhere --with
  expect_failure "only up and build" "$run" down --with step-ca --dir nowhere
  expect_failure "unknown command sideways" "$run" sideways
  expect_failure "stop needs one of: ansd postgres" "$run" stop mysql --dir "$net"
  expect_failure "holds no testnet" "$run" start knot --dir nowhere
  ANS_BIN_DIR=$PWD expect_failure "lacks ansd" "$run" up --dir nowhere
  expect_eq "$(ls)" site
}

begin_suite
mkdir -m 700 "$scratch/private"
up "$scratch/private/the shared testnet"
run_tests "$@"
