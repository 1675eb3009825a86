#!/bin/bash
# Other people's SDKs, gateways and libraries, through `ansctl proxy`, on a whole testnet.
# shellcheck disable=SC2016 # The single quotes hold jq programs and hooks.
source "$(dirname "${BASH_SOURCE[0]}")/../support/harness.sh"

begin_suite
readonly net=$scratch/net
export PATH=${ANS_BIN_DIR:-$root/build/bin}:$PATH no_proxy='*' PYTHONDONTWRITEBYTECODE=1

tear_down() { if [[ -f $net/ports ]]; then "$root/testnet/run" down --dir "$net"; fi; }

installed=$("$root/tests/judges/agents/install")
{ read -r a2a && read -r mcp && read -r websockets; } <<<"$installed"
"$root/testnet/run" up --dir "$net"
# shellcheck source=/dev/null
source "$net/env"

# background NAME COMMAND...: until the test ends. Its output goes to NAME.log.
background() {
  "${@:2}" >"$1.log" 2>&1 &
  echo $! >"$1.pid"
  trap 'status=$?; ((status == 0)) || tail -n 8 ./*.log; cat ./*.pid | xargs kill 2>/dev/null || :' EXIT
}

listens() { (: <>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

# Below the ports that the kernel gives to clients, and above those of the other tests.
free_port() {
  local port
  until port=$(shuf -i 30000-32700 -n 1) && ! listens "$port" && mkdir "$scratch/port-$port" 2>/dev/null; do :; done
  echo "$port"
}

# serve NAME PORT COMMAND...
serve() {
  background "$1" "${@:3}"
  eventually listens "$2"
}

# proxy NAME PORT in|out|auth OPTION...
proxy() { serve "$1" "$2" ansctl proxy "$3" --listen "127.0.0.1:$2" --recheck 1s "${@:4}"; }

new_host() {
  local host=agent-$RANDOM$RANDOM.knot.test
  printf 'server %s\nzone knot.test.\nadd %s. 1 A 127.0.0.1\nsend\n' "${ANS_OWNER_DNS/:/ }" "$host" |
    knsupdate -y "$ANS_OWNER_TSIG"
  echo "$host"
}

# plain_agent FOLDER: one whose card is on the testnet's site. Prints its host.
plain_agent() {
  local host
  host=$(new_host)
  echo '{"version": "1.0", "skills": [{"id": "Ask around"}]}' >"$ANS_WEB_ROOT/$host.json"
  ansctl register --fqdn "$host" --card "$ANS_WEB_URL/$host.json" --out "$1" >&2
  echo "$host"
}

# Starts program.py, and registers the agents in `callee` and `caller`.
two_agents() {
  callee=$(plain_agent callee 2>register.log) caller=$(plain_agent caller 2>register.log)
  inner=$(free_port) outer=$(free_port) local_port=$(free_port)
  serve program "$inner" python3 "$root/tests/proxy/program.py" "$inner"
}

# outward OPTION...: `proxy out` from the caller to the callee.
outward() {
  proxy "out-$local_port" "$local_port" out --dir caller --to "https://$callee" \
    --connect "127.0.0.1:$outer" "$@"
}

refused() { ! "$@" 2>refusal.txt; }

# talk_through_a_life CARD_PATH CALL_PATH CLIENT...: the program listens on $inner, as $host:$outer.
talk_through_a_life() {
  local caller port greeting urls=()
  ansctl register --fqdn "$host" --card "http://127.0.0.1:$inner$1" --out agents/callee >register.log 2>&1
  proxy in "$outer" in --dir agents/callee --to "http://127.0.0.1:$inner"
  ansctl verify "$host" --port "$outer" >verify.log
  caller=$(plain_agent agents/caller 2>register.log)
  for way in --tier=silver --dpop; do
    port=$(free_port)
    proxy "out-$port" "$port" out --dir agents/caller --to "https://$host:$outer" "$way"
    urls+=("http://127.0.0.1:$port$2")
  done
  greeting="Hello, ans://v1.0.0.$caller. You said: good day"
  for url in "${urls[@]}"; do expect_eq "$("${@:3}" "$url" "good day")" "$greeting"; done

  ansctl renew --all agents --new-keys >renew.log 2>&1
  # shellcheck disable=SC2317 # `eventually` calls it.
  took_up_new_files() { (($(cat in.log out-*.log | grep -c "using the agent's") == 6)); }
  eventually took_up_new_files
  for url in "${urls[@]}"; do expect_eq "$("${@:3}" "$url" "good day")" "$greeting"; done

  ansctl revoke --dir agents/caller --reason KEY_COMPROMISE >revoke.log
  for url in "${urls[@]}"; do eventually refused "${@:3}" "$url" "good day" >/dev/null; done
  expect_in "$(<in.log)" "the agent is REVOKED"
}

test_AnA2aAgentAndItsClientTalkThroughARenewalAndARevocation() {
  host=$(new_host) inner=$(free_port) outer=$(free_port)
  serve agent "$inner" "$a2a/python" "$root/examples/a2a/agent.py" "$inner" "https://$host:$outer/"
  talk_through_a_life /.well-known/agent-card.json "" "$a2a/python" "$root/examples/a2a/client.py"
  expect_in "$(jq -r .ans_name agents/callee/registration.json)" "a2a://${host%%.*}.greet."
}

test_AnMcpServerAndItsClientTalkThroughARenewalAndARevocation() {
  host=$(new_host) inner=$(free_port) outer=$(free_port)
  cp "$root"/examples/mcp/*.mjs .
  ln -s "$mcp/node_modules" .
  serve server "$inner" node server.mjs "$inner" "https://$host:$outer/mcp"
  talk_through_a_life /agent-card.json /mcp node client.mjs
  expect_in "$(jq -r .ans_name agents/callee/registration.json)" "mcp://${host%%.*}.greeter."
}

test_AWebSocketEchoesUntilItsCallerIsRevoked() {
  two_agents
  inner=$(free_port)
  serve sockets "$inner" "$websockets/python" "$root/tests/judges/agents/sockets.py" serve "$inner"
  proxy in "$outer" in --dir callee --to "http://localhost:$inner"
  for way in --tier=silver --dpop; do
    local_port=$(free_port)
    outward "$way"
    background "call$way" "$websockets/python" "$root/tests/judges/agents/sockets.py" call \
      "ws://127.0.0.1:$local_port/"
    eventually grep -qx "ans://v1.0.0.$caller" "call$way.log"
  done
  if grep -q closed call-*.log; then fail "closed too soon"; fi
  ansctl revoke --dir caller --reason DECOMMISSIONED >revoke.log
  for log in call-*.log; do eventually grep -qx closed "$log"; done
}

test_LargeBodiesPassInLittleMemory() {
  local size=$((200 << 20)) metrics pid
  two_agents
  metrics=$(free_port)
  truncate -s $size large
  proxy in "$outer" in --dir callee --to "http://127.0.0.1:$inner" --metrics "127.0.0.1:$metrics"
  for way in --tier=silver --dpop; do
    local_port=$(free_port)
    outward "$way"
    expect_eq "$(curl -fsS -T large "http://127.0.0.1:$local_port/up" | jq .length)" $size
    curl -fsS "http://127.0.0.1:$local_port/zeros/$size" | cmp - large
  done
  for pid in in.pid out-*.pid; do
    awk '$1 == "VmHWM:" && $2 > 50 * 1024 { print; exit 1 }' "/proc/$(<"$pid")/status" || fail "$pid"
  done
  expect_in "$(curl -fsS "http://127.0.0.1:$metrics/metrics")" \
    'ans_proxy_requests_total{proxy="in",status="200"} 4'
}

test_TheGoSdkAndTheProxyTakeEachOthersProofs() {
  local programs answers status=0
  programs=$("$root/tests/judges/sdk/install") || status=$?
  ((status != 3)) || skip "the official SDK needs Go 1.25 or later"
  ((status == 0)) || fail "the SDK could not be built"
  two_agents
  proxy in "$outer" in --dir callee --to "http://127.0.0.1:$inner"
  answers=$("${programs#*$'\n'}" call "$(jq -r .registration_id caller/registration.json)" "$caller" \
    caller "$callee" "127.0.0.1:$outer")
  [[ $answers == 200*"ans://v1.0.0.$caller"*401*DPOP_REPLAYED* ]] || fail "$answers"

  outer=$(free_port)
  serve go "$outer" "${programs#*$'\n'}" serve "$callee" callee "$outer"
  outward --dpop
  expect_eq "$(curl -fsS -H 'Authorization: DPoP token' -d hi "http://127.0.0.1:$local_port/a%20task?b")" \
    "ans://v1.0.0.$caller hi"
}

# recipe LANGUAGE: as the manual has it, for the two agents here.
recipe() {
  awk -v fence="\`\`\`$1" '/^```/ { inside = $0 == fence; next } inside' "$root/docs/gateways.md" |
    sed "s|/var/lib/ans-agents/bot|$PWD/callee|g; s|127.0.0.1:9100|127.0.0.1:$auth|
         s|127.0.0.1:9999|127.0.0.1:$inner|; s|bot.example.com|$callee|"
}

gateway() {
  curl -sS --http2 --cacert "$ANS_WEBPKI_ROOTS" --connect-to "$callee:443:127.0.0.1:$outer" \
    "https://$callee$1" "${@:2}"
}

judge_gateway() {
  local as_caller=(--cert caller/identity.pem --key caller/identity.key) certificate
  expect_eq "$(gateway / "${as_caller[@]}" -o seen -w '%{http_version}' -H 'X-ANS-Name: forged' -d hi)" 2
  expect_eq "$(jq -r '"\(."x-ans-name") \(.length)"' seen)" "ans://v1.0.0.$caller 2"
  for path in / /agent-card.json; do
    [[ $(gateway $path "${as_caller[@]}" -H 'X_ANS_Name: forged' -H 'X-ANS-Agent-Id: forged') != *forged* ]] ||
      fail "a forged header got through at $path"
  done
  expect_eq "$(gateway /agent-card.json | jq .length)" 0
  certificate=$(openssl x509 -in caller/identity.pem -outform DER | base64 -w 0)
  expect_in "$(gateway / -H "Client-Cert: :$certificate:" -H 'X-Forwarded-Uri: /agent-card.json')" NO_IDENTITY

  outward --dpop
  expect_eq "$(curl -sS "http://127.0.0.1:$local_port/a?b" | jq -r '."x-ans-name"')" "ans://v1.0.0.$caller"
  expect_in "$(curl -sS -d hi "http://127.0.0.1:$local_port/")" BODY_NOT_CHECKED

  ansctl revoke --dir caller --reason DECOMMISSIONED >revoke.log
  # shellcheck disable=SC2317 # `eventually` calls it.
  says_revoked() { [[ $(gateway / "${as_caller[@]}") == *"the agent is REVOKED"* ]]; }
  eventually says_revoked
}

test_TheRecipeForNginxWorks() {
  two_agents
  auth=$(free_port)
  proxy auth "$auth" auth
  {
    echo "daemon off; master_process off; pid nginx.run; events {} http { access_log off;"
    printf '%s_temp_path temp;\n' client_body fastcgi proxy scgi uwsgi
    recipe nginx | sed "s|listen 443|listen 127.0.0.1:$outer|"
    echo "}"
  } >nginx.conf
  serve nginx "$outer" /usr/sbin/nginx -p "$PWD" -c nginx.conf -e stderr
  judge_gateway
}

test_TheRecipeForCaddyWorks() {
  two_agents
  auth=$(free_port)
  proxy auth "$auth" auth
  {
    printf '%s\n' "{" "admin off" "auto_https off" "ocsp_stapling off" "default_bind 127.0.0.1" \
      "https_port $outer" "}"
    recipe caddyfile
  } >Caddyfile
  serve caddy "$outer" env HOME="$PWD" XDG_CONFIG_HOME="$PWD" XDG_DATA_HOME="$PWD" caddy run
  judge_gateway
}

run_tests "$@"
