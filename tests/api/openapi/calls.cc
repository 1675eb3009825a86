// The good call of each operation. walk.cc sends them and keeps the exchanges.
#include <fmt/format.h>

#include "base/digest.h"
#include "base/os/file.h"
#include "base/random.h"
#include "certs/jws.h"
#include "tests/api/openapi/walk.h"

namespace ans::test {

void Walk::CallEveryOperation() {
  TheCa();  // first, since it revokes all that has been issued
  Accounts();
  Registrations();
  Official("/v1/agents", "/v1/agents/register");
  Official("/v2/ans/agents", "/v2/ans/agents");
  DirectoryAndCards();
  KeysAndJobs();
  Producers();
  Monitors();
  TheLog();
  TheFinder();
  ThePki();
  AConsent();
  for (const char* listener : {"api", "public", "internal"}) {
    listener_ = listener;
    Do("GET /openapi.json");
    Do("GET /docs");
    for (const char* route : {"GET /v2/admin/health", "GET /v2/admin/ready"}) {
      if (listener_ != "internal") Do(route);
    }
    for (const char* name : {"style.css", "verify.js", "icon.svg"}) {
      Do("GET /assets/{name}", {name});
    }
  }
  for (const char* route : {"GET /healthz", "GET /readyz", "GET /metrics"}) Do(route);
}

void Walk::TheCa() {
  const Json force{{"force", true}};
  const std::filesystem::path& testnet = Testnet::Shared().dir();
  Do("POST /admin/ca/import", {},
     {{"certificate", Must(ReadFile(testnet / "ca.pem"))},
      {"key", Must(ReadFile(testnet / "ca.key"))},
      {"dry_run", true}});
  Do("POST /admin/ca/rotate/start");
  Do("POST /admin/ca/rotate/abort", {}, force);
  Do("POST /admin/ca/rotate/start", {}, {{"dry_run", false}});
  Do("POST /admin/ca/rotate/switch", {}, force);
  const Json old{{"issuer", Do("POST /admin/ca/rotate/finish", {}, force)["active_issuer"]}};
  const Json next = Do("POST /admin/ca/rotate/intermediate", {}, old)["active_issuer"];
  Do("POST /admin/ca/revoke", {}, old);
  Agent lost = NewAgent();
  Activate(lost);
  Do("POST /admin/ca/compromise", {}, {{"issuer", next}});
  Do("POST /admin/ca/csr");
  Do("GET /admin/ca");
}

void Walk::Accounts() {
  const std::string id = "PID-THREE";
  Do("POST /admin/providers", {}, {{"provider_id", id}, {"name", "Third"}});
  Do("POST /admin/providers", {}, {{"name", "Fourth"}});
  Do("PATCH /admin/providers/{id}", {id}, {{"name", "Renamed"}, {"organization", "waived"}});
  Do("GET /admin/providers?limit=1");
  Do("POST /admin/grants", {}, {{"subtree", "third.knot.test"}, {"provider_id", id}});
  Do("GET /admin/providers/{id}", {id});
  Do("GET /admin/grants");
  Do("DELETE /admin/grants/{subtree}", {"third.knot.test"});
  const std::string key = Do("POST /admin/api-keys", {}, {{"provider_id", id}})["key_id"];
  Do("POST /admin/api-keys/{id}/rotate", {key}, {{"overlap", "1h"}});
  Do("DELETE /admin/api-keys/{id}", {key});
  Do("GET /admin/api-keys");

  Do("GET /provider");
  const Json signing{{"public_key_pem", NewKey().public_key().pem()}};
  const std::string kid = Do("POST /provider/signing-keys", {}, signing)["kid"];
  Do("DELETE /provider/signing-keys/{kid}", {kid});
  Do("GET /provider/signing-keys");
}

void Walk::Registrations() {
  const auto submit = [&](Agent& agent) {
    PublishCard(agent);
    agent.id = Do("POST /register", {}, agent.request)["registration_id"];
    return Do("GET /registrations/{id}?wait=30", {agent.id});
  };
  Agent first = std::exchange(agent_, NewVersion(agent_, "1.1.0"));
  submit(first);
  const Json csr{{"identity_certificate_csr", agent_.request["identity_certificate_csr"]}};
  agent_.request.erase("identity_certificate_csr");
  submit(agent_);
  Do("POST /registrations/{id}/identity-csr", {agent_.id}, csr);
  AwaitState(agent_, "ACTIVE");
  Do("GET /registrations/{id}", {first.id});
  Json renewal = csr;
  renewal["ans_name"] = agent_.name();
  Do("POST /renew", {}, renewal, {{"Idempotency-Key", "once"}});
  Do("GET /registrations/{id}?wait=30", {agent_.id});
  Do("GET /registrations/{id}/certificates", {agent_.id});
  Do("GET /registrations/{id}/history", {agent_.id});
  Do("POST /registrations/{id}/check", {agent_.id});
  Do("POST /registrations/{id}/accept-bronze", {agent_.id});

  // In its owner's own zone, each step waits for the owner.
  Agent waiting = NewAgent("manual.test");
  submit(waiting);
  Do("DELETE /registrations/{id}", {waiting.id});
  Agent manual = NewAgent("manual.test");
  Activate(manual);
  Ok(provider, "POST", "/renew",
     {{"ans_name", manual.name()}, {"identity_certificate_csr", NewCsr(NewKey(), manual.host)}});
  Do("DELETE /registrations/{id}/renewal", {manual.id});
  const Json revocation{{"ans_name", manual.name()}, {"reason_code", "DECOMMISSIONED"}};
  Do("POST /revoke", {}, revocation,
     {{"X-Signature", Must(certs::SignDetached(manual.identity_key, {}, revocation))}});

  Agent failing = NewAgent();
  failing.request["agent_card_payload"]["protocolExtensions"]["a2a"]["hash"] =
      FormatDigest(Sha256("other"));
  submit(failing);
  Do("GET /registrations/{id}", {agent_.id});
  Do("GET /registrations");
}

void Walk::Official(const std::string& lane, const std::string& registering) {
  const auto call = [&](const char* method, const char* rest, const std::vector<std::string>& ids,
                        const Json& body = nullptr) {
    return Do(fmt::format("{} {}{}", method, lane, rest), ids, body);
  };
  const auto submit = [&](const std::string& host) {
    const Json endpoint{{"protocol", "MCP"},
                        {"agentUrl", "https://" + host + "/mcp"},
                        {"metaDataUrl", "https://" + host + "/mcp.json"},
                        {"transports", {"STREAMABLE-HTTP"}},
                        {"functions", {{{"id", "echo"}, {"name", "Echo"}, {"tags", {"fun"}}}}}};
    Json second = endpoint;
    second["protocol"] = "A2A";
    return StringOf(Do(
        "POST " + registering, {},
        {{"agentDisplayName", "Bot"},
         {"agentDescription", "Echoes."},
         {"agentHost", host},
         {"version", "1.0.0"},
         {"endpoints", lane.starts_with("/v1") ? Json::array({endpoint}) : Json{endpoint, second}},
         {"identityCsrPEM", NewCsr(NewKey(), host)},
         {"serverCsrPEM", NewCsr(NewKey(), host)}})["agentId"]);
  };
  const std::string host = UniqueLabel() + ".knot.test";
  const std::string id = submit(host);
  const auto settle = [&] { Ok(provider, "GET", "/registrations/" + id + "?wait=30"); };
  call("POST", "/{id}/verify-acme", {id});
  call("POST", "/{id}/verify-dns", {id});
  settle();
  const std::string csr = call("POST", "/{id}/certificates/identity", {id},
                               {{"csrPEM", NewCsr(NewKey(), host)}})["csrId"];
  call("GET", "/{id}/csrs/{csr}/status", {id, csr});
  call("POST", "/{id}/certificates/server", {id}, {{"csrPEM", NewCsr(NewKey(), host)}});
  call("POST", "/{id}/certificates/server/renewal/verify-acme", {id});
  for (const char* rest : {"/{id}", "/{id}/listing", "/{id}/catalog-entry", "/{id}/ai-catalog",
                           "/{id}/certificates/identity", "/{id}/certificates/server",
                           "/{id}/certificates/server/renewal"}) {
    call("GET", rest, {id});
  }
  call("POST", "/resolution", {}, {{"agentHost", host}, {"version", "^1.0.0"}});

  Agent manual = NewAgent("manual.test");
  Activate(manual);
  call("POST", "/{id}/certificates/server/renewal", {manual.id},
       {{"serverCsrPEM", NewCsr(NewKey(), manual.host)}});
  call("DELETE", "/{id}/certificates/server/renewal", {manual.id});
  const std::string pending = submit(UniqueLabel() + ".manual.test");
  call("GET", "/{id}", {pending});
  call("GET", "/{id}/challenge", {pending});
  for (const std::string& ended : {pending, manual.id}) {
    call("POST", "/{id}/revoke", {ended}, {{"reason", "KEY_COMPROMISE"}});
  }
  call("GET", "?status=ALL", {});
  call("GET", "/events", {});
}

void Walk::DirectoryAndCards() {
  keyed_.id = Do("POST /agents/register", {},
                 {{"name", "Bot"}, {"public_key", keyed_.public_key()}})["agent_id"];
  const std::vector<std::string> id{keyed_.id};
  Do("POST /v1/cards/{id}/admission/start", id);
  const std::string challenge = Do("GET /v1/cards/{id}/admission/challenge", id)["challenge"];
  Do("POST /v1/cards/{id}/admission/complete", id, {{"signature", keyed_.Sign(challenge)}});
  keyed_.key = NewEdKey();
  const certs::PublicKey key = keyed_.key.public_key();
  Do("POST /v1/cards/{id}/key", id,
     {{"public_key", keyed_.public_key()},
      {"signature", keyed_.Sign(certs::RotationSigningString(keyed_.id, key))}});
  const std::string binding = certs::BindingSigningString(keyed_.id, key, agent_.id);
  Do("POST /v1/cards/{id}/binding", id,
     {{"registration_id", agent_.id},
      {"agent_signature", keyed_.Sign(binding)},
      {"identity_signature", Base64(Must(agent_.identity_key.Sign(binding)))}});

  Do("POST /v1/persona-templates", {},
     {{"id", "pirate"}, {"persona", {{"inspiration", {{"reference", "a pirate"}}}}}});
  Do("POST /v1/persona-templates", {}, {{"persona", {{"inspiration", {{"reference", "a cook"}}}}}});
  Do("POST /admin/persona-templates/{id}/reject", {"pirate"});
  Do("POST /admin/persona-templates/{id}/approve", {"pirate"});
  Do("PATCH /v1/cards/{id}", id,
     {{"bio", "Sails."},
      {"discovery", {{"public", true}, {"tags", {"sea"}}}},
      {"persona_template_id", "pirate"}});
  bearers_["agentCredential"] =
      Do("POST /v1/cards/{id}/credentials", id, {{"kind", "registry_write"}})["security_token"];
  Do("PUT /v1/cards/{id}/heartbeat", id);
  Do("POST /v1/cards/{id}/certificates", id,
     {{"capabilities", {{"tools", {{{"name", "search"}}}}}},
      {"declaration", {{"forbidden", {"refund"}}}},
      {"model", "small"}});
  Do("POST /admin/cards/{id}/require-update", id);
  for (const char* route :
       {"GET /v1/cards/{id}/card", "GET /v1/cards/{id}/bundle", "GET /v1/cards/{id}/heartbeat",
        "GET /v1/cards/{id}/history", "GET /v1/cards/{id}", "GET /agents/{id}"}) {
    Do(route, id);
  }
  for (const char* signed_text : {"text", "other"}) {
    Do("POST /agents/verify", {},
       {{"agent_id", keyed_.id},
        {"payload", Base64("text")},
        {"signature", keyed_.Sign(signed_text)}});
  }
  Do("POST /agents/verify-jws", {},
     {{"token", Must(certs::SignCompact(keyed_.key, {.kid = keyed_.id}, R"({"a":1})"))}});
  for (const char* route :
       {"GET /v1/cards", "GET /v1/cards/public?tag=sea", "GET /v1/persona-templates",
        "GET /v1/platform/signing-keys", "GET /v1/platform/jwks.json", "GET /agents", "GET /health",
        "GET /agents/register", "GET /agents/verify", "GET /agents/verify-jws"}) {
    Do(route);
  }
}

void Walk::KeysAndJobs() {
  const std::string key = Do("POST /admin/platform/signing-keys/rotate")["key_id"];
  Do("POST /admin/platform/signing-keys/{key_id}/revoke", {key});
  Do("POST /admin/reseal", {}, {{"dry_run", false}});
  Do("POST /admin/revoke", {}, {{"provider_id", provider.id}, {"reason_code", "UNSPECIFIED"}});
  for (const char* route :
       {"GET /admin/platform/signing-keys", "GET /admin/keys", "GET /admin/keys/master",
        "POST /admin/keys/master/rewrap", "GET /admin/keys/acme", "POST /admin/keys/acme/rotate",
        "POST /admin/log/rotate-key", "GET /admin/log", "GET /admin/jobs", "POST /admin/jobs/retry",
        "GET /admin/check", "GET /admin/certificates"}) {
    Do(route);
  }
}

void Walk::Producers() {
  Do("POST /admin/log/producers", {}, {{"ra_id", "guest"}, {"registrar_id", "two"}});
  listener_ = "internal";
  const certs::PrivateKey key = NewKey();
  for (const std::string id : {"k3", "k2", "k1"}) {
    Do("POST /internal/v1/producer-keys", {},
       {{"key_id", id},
        {"ra_id", "guest"},
        {"algorithm", "ES256"},
        {"public_key_pem", (id == "k1" ? key : NewKey()).public_key().pem()}});
  }
  Json event = Badge(agent_)["log_entry"]["payload"]["producer"]["event"];
  const std::string name = "ans://v1.1.0.guest.example.com";
  event.update({{"ansId", NewUuid()}, {"ansName", name}, {"raId", "guest"}});
  event["agent"]["host"] = "guest.example.com";
  event["extensions"]["registry"].update({{"ans_name", name},
                                          {"fqdn", "guest.example.com"},
                                          {"ra_id", "guest"},
                                          {"registrar_id", "two"}});
  const certs::JwsHeader header{.kid = "k1", .time = clock.Now(), .raid = "guest"};
  const Json submission{{"log_id", NewUuid()},
                        {"event", event},
                        {"producer_key_id", "k1"},
                        {"producer_signature", Must(certs::SignDetached(key, header, event))}};
  Json unsigned_one = submission;
  unsigned_one.update({{"log_id", NewUuid()}, {"producer_key_id", "k2"}});
  Do("POST /internal/v1/events", {}, submission);
  Do("POST /internal/v1/events", {}, {{"events", {submission, unsigned_one}}});
  Do("DELETE /internal/v1/producer-keys/{key_id}?reason=SUPERSEDED", {"k2"});
  Do("GET /internal/v1/producer-keys/{key_id}", {"k1"});
  Do("GET /internal/v1/producer-keys?limit=2");
  Do("GET /internal/v1/producer-keys/ra/{ra_id}", {"guest"});
  listener_ = "api";
  Do("DELETE /admin/log/producer-keys/{key_id}?reason=KEY_COMPROMISE", {"k3"});
  Do("GET /admin/log/producer-keys");
  Do("GET /admin/log/producers");
}

void Walk::Monitors() {
  const auto enrol = [&](const certs::PrivateKey& key) {
    return StringOf(Do("POST /admin/monitors", {},
                       {{"name", "Watch"}, {"public_key", key.public_key().pem()}})["monitor_id"]);
  };
  Do("DELETE /admin/monitors/{id}", {enrol(NewKey())});
  const certs::PrivateKey key = NewKey();
  const std::string id = enrol(key);
  Do("GET /admin/monitors");

  listener_ = "public";
  Json report{{"event_type", "integrity_failure_detected"},
              {"event_timestamp", FormatTime(clock.Now())},
              {"registrar_id", environment["ANS_REGISTRAR_ID"]},
              {"fqdn", agent_.host},
              {"ans_name", agent_.name()},
              {"check", {{"record_type", "agent_card"}, {"failure_type", "MISMATCH"}}},
              {"evidence",
               {{"url", agent_.request["agent_card_url"]},
                {"content_sha256", FormatDigest(Sha256("other"))}}}};
  report["signature"] = Must(certs::SignDetached(key, {.kid = id}, report));
  Do("POST /v1/monitor/reports", {}, report);
  Do("GET /v1/monitor/unsealed/{fqdn}", {agent_.host});
  EXPECT_TRUE(Eventually([&] { return !Public("/v1/monitor/feed")["reports"].empty(); }));
  Do("GET /v1/monitor/feed");
}

void Walk::TheLog() {
  const std::vector<std::string> id{agent_.id};
  const std::string leaf = Do("GET /registration/{id}", id)["attestation"]["leaf_hash"];
  for (const char* route :
       {"GET /registration/{id}/audit?limit=1", "GET /registration/{id}/badge.svg",
        "GET /v1/agents/{id}", "GET /v1/agents/{id}/audit", "GET /v1/agents/{id}/receipt",
        "GET /v1/agents/{id}/status-token"}) {
    Do(route, id);
  }
  Do("GET /registration/{id}", id, nullptr, {{"Accept", "text/html"}});
  Do("GET /v1/keys/{kid}", {StringOf(Do("GET /v1/keys")["keys"][0]["kid"])});
  Do("GET /v1/log/batches/{id}", {"0"});
  Do("GET /v1/log/schema/{version}", {"V1"});
  Do("GET /tile/{path}", {"0/000.p/2"});
  Do(fmt::format("GET /ct/v1/get-proof-by-hash?hash={}&tree_size={}",
                 PercentEncode(Base64(Must(ParseDigest(leaf)))),
                 Do("GET /v1/log/sth")["data"]["tree_size"].dump()));
  for (const char* target :
       {"/", "/v1/log/sth/history?limit=2", "/v1/log/proof/inclusion?leaf_index=1",
        "/v1/log/proof/consistency?first=1", "/v1/log/entries", "/v1/log/entries?batch_id=1",
        "/?q=orders", "/v1/events", "/v1/events/stream", "/ct/v1/get-sth",
        "/ct/v1/get-sth-consistency?first=1&second=3", "/ct/v1/get-entries?start=0&end=1",
        "/checkpoint", "/root-keys", "/v1/log/checkpoint", "/v1/log/checkpoint/history?limit=2"}) {
    Do(std::string("GET ") + target);
  }
}

void Walk::TheFinder() {
  Json search{{"query", {{"text", "test"}}}, {"pageSize", 1}};
  EXPECT_TRUE(Eventually(
      [&] { return Ok({}, "POST", public_url + "/v1/search", search).contains("pageToken"); }));
  search["pageToken"] = Do("POST /v1/search", {}, search)["pageToken"];
  search["pageSize"] = 100;
  Do("POST /v1/search", {}, search);
  const Json query{{"text", "test"}, {"filter", {{"tags", {"fun"}}}}};
  const Json facet{{"field", "type"}, {"limit", 1}, {"minCount", 1}};
  Do("POST /v1/explore", {},
     {{"query", query}, {"resultType", {{"facets", Json::array({facet})}}}});
  Do("POST /v1/search", {}, {{"query", query}});
}

void Walk::ThePki() {
  const std::string issuer = Ok(admin, "GET", "/admin/ca")["active_issuer"];
  Do("GET /pki/issuers/{file}", {issuer + ".cer"});
  Do("GET /pki/crl/{file}", {issuer + ".crl"});
  Do("GET /pki/trusted_private_ca_chain.pem");
  Do("GET /pki/bundle.json");
  const std::string issuer_file =
      dir.Write("issuer.der", Download(public_url + "/pki/issuers/" + issuer + ".cer"));
  const std::string request =
      Base64(Output({"openssl", "ocsp", "-issuer", issuer_file, "-serial", "1", "-reqout", "-"}));
  Do("POST /pki/ocsp", {}, request);
  Do("GET /pki/ocsp/{request}", {request});
  Do("GET /pki/ocsp");
}

}  // namespace ans::test
