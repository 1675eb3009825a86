#include "tests/harness/registry.h"

#include <fmt/format.h>

#include <stdexcept>

#include "base/digest.h"
#include "base/http/socket.h"
#include "base/os/file.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "certs/csr.h"
#include "certs/jws.h"
#include "cmd/ansd/server.h"
#include "ra/providers/api_keys.h"
#include "tests/harness/judges.h"
#include "tests/support/background.h"

namespace ans::test {
namespace {

std::string Render(std::string text, const std::map<std::string, std::string>& values) {
  for (std::size_t start = 0; (start = text.find("{{")) != std::string::npos;) {
    const std::size_t length = text.find("}}", start) - start;
    text.replace(start, length + 2, values.at(text.substr(start + 2, length - 2)));
  }
  return text;
}

std::filesystem::path WebRoot() { return Testnet::Shared().Env("ANS_WEB_ROOT"); }

}  // namespace

testing::AssertionResult Refused(const Reply& reply, int status, std::string_view part) {
  if (reply.status == status && reply.body.is_object() &&
      reply.body.value("message", "").contains(part)) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << "the answer was " << reply.status << " " << reply.body;
}

certs::PrivateKey NewKey() { return Must(certs::PrivateKey::Generate()); }

std::string NewCsr(const certs::PrivateKey& key, const std::string& host) {
  return Must(certs::Csr::Create(key, {.common_name = host, .dns = {host}})).pem();
}

Registry::Registry(Tweak tweak)
    : environment(Testnet::Shared().environment()), tweak_(std::move(tweak)) {
  environment["ANS_DATABASE_URL"] = Testnet::Shared().NewDatabase([] {
    auto schemas = cmd::Schemas();
    schemas.erase(schemas.begin());  // base's, which it adds itself
    return schemas;
  }());
  auto values = environment;
  for (const char* port : {"port_api", "port_public", "port_internal"})
    values[port] = std::to_string(FreePort());
  const std::string reload = values["ANS_TESTNET_ZONE_RELOAD"];
  values["reload_command"] = reload.empty() ? "" : "'" + reload + "'";
  std::string settings = Must(ReadFile(SourceDir() / "testnet/templates/ansd.toml.in"));
  if (OnBind()) {
    const int port = Must(http::Endpoint::Parse(values["ANS_TESTNET_BIND_SECONDARY"])).port;
    settings.insert(
        settings.find("record_ttl"),
        fmt::format("allowed_ranges = ['127.0.0.1/32']\nname_server_port = {}\n", port));
    settings += Must(ReadFile(SourceDir() / "testnet/templates/ansd-bind.toml.in"));
  }
  environment["ANS_CONFIG"] = dir.Write("ansd.toml", Render(settings, values));
  Must(cmd::CreateMasterKey(environment["ANS_CONFIG"]));
  environment["ANS_URL"] = api_url = "http://127.0.0.1:" + values["port_api"];
  environment["ANS_PUBLIC_URL"] = public_url = "http://127.0.0.1:" + values["port_public"];
  environment["ANS_INTERNAL_URL"] = "http://127.0.0.1:" + values["port_internal"];
  servers_.push_back(Must(cmd::Server::Start(config(), {}, clock)));

  admin.key = Must(server().registry().database.Transact([&](db::Tx& tx) {
                return ra::CreateApiKey(tx, std::nullopt, "test", clock.Now());
              })).key;
  provider = AddProvider("PID-ONE", "First Platform");
  other = AddProvider("PID-TWO", "Second Platform");
  std::vector<std::string> granted{"coredns.test", "knot.test", "unsigned.test"};
  if (OnBind()) granted.emplace_back("bind.test");
  for (const std::string& zone : granted) {
    Ok(admin, "POST", "/admin/grants", {{"subtree", zone}, {"provider_id", provider.id}});
  }
  environment["ANS_ADMIN_KEY"] = admin.key;
  environment["ANS_API_KEY"] = provider.key;
  environment["ANS_PROVIDER_ID"] = provider.id;
  environment["ANS_OTHER_API_KEY"] = other.key;
  environment["ANS_OTHER_PROVIDER_ID"] = other.id;

  const Json keys = Public("/v1/keys");
  environment["ANS_REGISTRAR_ID"] = keys["registrar_id"];
  for (const Json& key : keys["keys"]) {
    if (key["purpose"] == "log") environment["ANS_LOG_KEY_PIN"] = key["fingerprint"];
  }
  environment["ANS_ROOT_PIN"] = Public("/pki/bundle.json")["data"]["roots"][0]["fingerprint"];
  environment["ANS_ALLOWED_RANGES"] = "127.0.0.1/32";
  environment["ANS_PIN_FILE"] = dir.path() / "kept-keys.json";
}

Registry::~Registry() = default;

cmd::Config Registry::config() const {
  cmd::Config config = Must(cmd::LoadConfig(environment.at("ANS_CONFIG")));
  config.ra.key_records_name.reset();  // registries that share a zone would share the name
  if (tweak_) tweak_(config);
  return config;
}

Account Registry::AddProvider(const std::string& id, const std::string& name) {
  Ok(admin, "POST", "/admin/providers",
     {{"provider_id", id}, {"name", name}, {"organization", "approved"}});
  return {id, Ok(admin, "POST", "/admin/api-keys", {{"provider_id", id}})["api_key"]};
}

void Registry::Restart(const std::function<void()>& meanwhile, const std::string& roles) {
  servers_.front().reset();
  if (meanwhile) meanwhile();
  servers_.front() = Must(cmd::Server::Start(config(), Must(cmd::Roles::Parse(roles)), clock));
}

cmd::Server& Registry::AddInstance(const std::string& roles, const Tweak& tweak) {
  cmd::Config added = config();
  added.api.port = added.public_listener.port = added.internal.port = 0;
  added.log.ra_id = added.ra.ra_id = fmt::format("ra-testnet-{}", servers_.size() + 1);
  added.log.head_file = dir.path() / (added.ra.ra_id + "-head.json");
  if (tweak) tweak(added);
  return *servers_.emplace_back(
      Must(cmd::Server::Start(added, Must(cmd::Roles::Parse(roles)), clock)));
}

void Registry::Advance(Duration by) {
  clock.Advance(by);
  for (const auto& instance : servers_) instance->worker().Wake();
}

std::string Registry::Sql(const std::string& query) {
  const db::Rows rows = Must(db::Database({.url = environment["ANS_DATABASE_URL"]}).Query(query));
  return rows.empty() ? "" : rows[0][0].optional_text().value_or("");
}

Reply Registry::Call(const Account& as, const std::string& method, const std::string& target,
                     const Json& body, http::Headers headers) {
  if (!as.key.empty()) headers.Set("Authorization", "Bearer " + as.key);
  const http::Response response =
      Must(client_.Send({.method = method,
                         .url = target.starts_with('/') ? api_url + target : target,
                         .headers = std::move(headers),
                         .body = body.is_null() ? "" : body.dump(),
                         .timeout = 90s}));
  return {response.status, ParseJson(response.body).value_or(Json()), response.headers};
}

Json Registry::Ok(const Account& as, const std::string& method, const std::string& target,
                  const Json& body) {
  const Reply reply = Call(as, method, target, body);
  if (reply.status / 100 != 2)
    throw std::runtime_error(method + " " + target + ": " + reply.body.dump());
  return reply.body;
}

Json Registry::Public(const std::string& target) { return Ok({}, "GET", public_url + target); }

std::string Registry::Download(const std::string& url) {
  const http::Response response = Must(client_.Send({.url = url}));
  if (response.status != 200) throw std::runtime_error(url + ": " + response.body);
  return response.body;
}

Agent Registry::NewAgent(const std::string& host, const std::string& version) {
  return NewAgent(provider, host, version);
}

Agent Registry::NewAgent(const Account& owner, const std::string& host,
                         const std::string& version) {
  const bool zone = std::ranges::count(host, '.') == 1;
  const std::string parent = host == "knot.test" ? UsualZone() : host;
  Agent agent{owner, zone ? UniqueLabel() + "." + parent : host, NewKey(), NewKey()};
  const std::string label = agent.host.substr(0, agent.host.find('.'));
  const std::string site = environment["ANS_WEB_URL"] + "/";
  const std::string file = UniqueLabel("file");
  const std::string schema = DumpJson({{"title", file}});
  Must(WriteFileAtomically(WebRoot() / (file + "-schema.json"), schema));
  const Json card{{"ansName", fmt::format("a2a://{}.support.{}.v{}{}", label, owner.id, version,
                                          agent.host.substr(label.size()))},
                  {"name", "Support agent"},
                  {"description", "Answers questions about orders."},
                  {"endpoints", {{"chat", {{"url", "wss://" + agent.host + "/a2a"}}}}},
                  {"capabilities", {{{"name", "lookupOrder"}, {"protocol", "a2a"}}}},
                  {"protocolExtensions",
                   {{"a2a",
                     {{"version", "1.0"},
                      {"schema", site + file + "-schema.json"},
                      {"hash", "sha256-" + Hex(Sha256(schema))}}}}}};
  agent.request = {{"request_type", "new_registration"},
                   {"fqdn", agent.host},
                   {"ansName_components",
                    {{"protocol", "a2a"},
                     {"agentName", label},
                     {"primary_capability", "support"},
                     {"providerID", owner.id},
                     {"version", "v" + version}}},
                   {"server_certificate_csr", NewCsr(agent.server_key, agent.host)},
                   {"identity_certificate_csr", NewCsr(agent.identity_key, agent.host)},
                   {"agent_card_url", site + file + "-card.json"},
                   {"agent_card_payload", card}};
  return agent;
}

Agent Registry::NewVersion(const Agent& previous, const std::string& version) {
  Agent agent = NewAgent(previous.owner, previous.host, version);
  agent.server_key = previous.server_key;
  agent.request.erase("server_certificate_csr");
  return agent;
}

void Registry::PublishCard(const Agent& agent) {
  const std::string site = environment["ANS_WEB_URL"] + "/";
  const std::string url = agent.request.value("agent_card_url", "");
  if (!url.starts_with(site)) return;
  Must(WriteFileAtomically(WebRoot() / url.substr(site.size()),
                           agent.request["agent_card_payload"].dump(2)));
}

Json Registry::Submit(Agent& agent) {
  PublishCard(agent);
  Json status = Ok(agent.owner, "POST", "/register", agent.request);
  agent.id = status["registration_id"];
  return status;
}

Json Registry::Await(const Agent& agent) {
  return Ok(agent.owner, "GET", agent.path() + "?wait=30");
}

Json Registry::AwaitField(const Agent& agent, const std::string& field, const std::string& value) {
  Json status;
  if (Eventually([&] {
        return (status = Ok(agent.owner, "GET", agent.path())).value(field, "") == value;
      })) {
    return status;
  }
  throw std::runtime_error(field + " never became " + value + ": " + status.dump(2));
}

Json Registry::AwaitState(const Agent& agent, const std::string& state) {
  return AwaitField(agent, "state", state);
}

Json Registry::AwaitWaiting(const Agent& agent, const std::string& what) {
  return AwaitField(agent, "waiting_for", what);
}

Json Registry::PublishAndCheck(const Agent& agent, const Json& status) {
  std::vector<std::string> updates;
  for (const Json& record : status["dns_records"]) {
    if (record["managed_by"] == "owner")
      updates.push_back("add " + record["zone_line"].get<std::string>());
  }
  UpdateAsOwner(updates);
  Ok(agent.owner, "POST", agent.path() + "/check");
  return Await(agent);
}

Json Registry::Activate(Agent& agent) {
  Submit(agent);
  Json status = Await(agent);
  for (int round = 0; round < 2 && status["needs_owner"]; ++round)
    status = PublishAndCheck(agent, status);
  if (status["state"] != "ACTIVE") throw std::runtime_error("not active: " + status.dump(2));
  return status;
}

std::vector<std::string> Registry::LoggedStates(const Agent& agent) {
  Await(agent);
  std::vector<std::string> states;
  const Json feed = Public("/v1/events?limit=1000");
  for (const Json& item : feed["events"]) {
    if (item.value("/meta/ra_badge_url"_json_pointer, "").ends_with(agent.id))
      states.push_back(item["agent_state"]);
  }
  return states;
}

Reply Registry::Revoke(const Agent& agent, const certs::PrivateKey* key, const std::string& kid) {
  const Json request{{"request_type", "agent_revocation"},
                     {"ans_name", agent.name()},
                     {"reason_code", "DECOMMISSIONED"},
                     {"reason_description", "Service is being retired."}};
  const std::string signature =
      Must(certs::SignDetached(key != nullptr ? *key : agent.identity_key, {.kid = kid}, request));
  return Call(agent.owner, "POST", "/revoke", request, {{"X-Signature", signature}});
}

ProcessOutput Registry::Ansctl(const std::vector<std::string>& arguments) const {
  Command command{.argv = {BinaryDir() / "ansctl"}, .environment = environment};
  command.argv.insert(command.argv.end(), arguments.begin(), arguments.end());
  return Must(RunProcess(command));
}

}  // namespace ans::test
