#include <set>

#include "base/text/strings.h"
#include "certs/jwt.h"
#include "cmd/ansd/server.h"
#include "tests/identity/fixture.h"

namespace ans::test {
namespace {

// One letter for each caller: nobody, a retired key, the wrong provider, the right provider, the
// operator, and another registrar's producer.
//   u  401    f  403    h  404, as if it did not exist    Y  let in, whatever comes of it
constexpr std::string_view kOpen = "YYYYYY";
constexpr std::string_view kKeyIfAny = "YuYYYu";
constexpr std::string_view kAnyKey = "uuYYYu";
constexpr std::string_view kProviders = "uuYYfu";
constexpr std::string_view kOwner = "uuhYfu";
constexpr std::string_view kOwnerOrOperator = "uuhYYu";
// The key directory is public, and the official API tells 403 from 404 for a change.
constexpr std::string_view kKnownOwner = "uufYfu";
constexpr std::string_view kKnownOwnerOrOperator = "uufYYu";
constexpr std::string_view kOperator = "uuffYu";
constexpr std::string_view kProducer = "uuuuuY";
// Only an agent's or a monitor's own signature or credential opens these.
constexpr std::string_view kOwnSignature = "uuuuuu";

struct Rule {
  std::string listener;
  std::string_view access;
  std::string routes;  // one a line; LANE stands for both of the official API's
};

// Those that end the agent come last.
std::vector<Rule> Rules() {
  return {
      {"api", kOpen, R"(
          GET /assets/{name}
          GET /docs
          GET /openapi.json
          GET /health
          GET /v2/admin/health
          GET /v2/admin/ready
          GET /agents
          GET /agents/{id}
          GET /agents/register
          GET /agents/verify
          GET /agents/verify-jws
          POST /agents/verify
          POST /agents/verify-jws
          GET /v1/platform/jwks.json
          GET /v1/platform/signing-keys
          GET LANE/events)"},
      {"api", kKeyIfAny, "POST /agents/register"},
      {"api", kAnyKey, R"(
          GET /registrations
          GET /v1/persona-templates
          GET LANE
          GET LANE/{id}/listing
          POST LANE/resolution)"},
      {"api", kProviders, R"(
          POST /register
          POST /v1/agents/register
          POST /v2/ans/agents
          GET /provider
          GET /provider/signing-keys
          POST /provider/signing-keys
          GET /v1/cards
          POST /v1/persona-templates)"},
      {"api", kOwner, R"(
          POST /renew
          POST /registrations/{id}/identity-csr
          POST /registrations/{id}/accept-bronze
          DELETE /provider/signing-keys/{kid})"},
      {"api", kKnownOwner, R"(
          POST LANE/{id}/certificates/identity
          POST LANE/{id}/certificates/server
          POST LANE/{id}/certificates/server/renewal
          PATCH /v1/cards/{id}
          POST /v1/cards/{id}/admission/start
          POST /v1/cards/{id}/binding
          POST /v1/cards/{id}/certificates
          POST /v1/cards/{id}/key)"},
      {"api", kOwnSignature, R"(
          GET /v1/cards/{id}/admission/challenge
          POST /v1/cards/{id}/admission/complete
          POST /v1/cards/{id}/credentials
          GET /v1/cards/public
          GET /v1/cards/{id}/bundle
          GET /v1/cards/{id}/card
          GET /v1/cards/{id}/heartbeat
          PUT /v1/cards/{id}/heartbeat)"},
      {"api", kOwnerOrOperator, R"(
          GET /registrations/{id}
          GET /registrations/{id}/certificates
          GET /registrations/{id}/history
          POST /registrations/{id}/check
          DELETE /registrations/{id}
          DELETE /registrations/{id}/renewal
          GET LANE/{id}
          GET LANE/{id}/ai-catalog
          GET LANE/{id}/catalog-entry
          GET LANE/{id}/challenge
          GET LANE/{id}/certificates/identity
          GET LANE/{id}/certificates/server
          GET LANE/{id}/certificates/server/renewal
          GET LANE/{id}/csrs/{csr}/status
          POST /revoke)"},
      {"api", kKnownOwnerOrOperator, R"(
          GET /v1/cards/{id}
          GET /v1/cards/{id}/history
          DELETE LANE/{id}/certificates/server/renewal
          POST LANE/{id}/certificates/server/renewal/verify-acme
          POST LANE/{id}/verify-acme
          POST LANE/{id}/verify-dns
          POST LANE/{id}/revoke)"},
      {"api", kOperator, R"(
          GET /admin/api-keys
          POST /admin/api-keys
          DELETE /admin/api-keys/{id}
          POST /admin/api-keys/{id}/rotate
          GET /admin/ca
          POST /admin/ca/compromise
          POST /admin/ca/csr
          POST /admin/ca/import
          POST /admin/ca/revoke
          POST /admin/ca/rotate/abort
          POST /admin/ca/rotate/finish
          POST /admin/ca/rotate/intermediate
          POST /admin/ca/rotate/start
          POST /admin/ca/rotate/switch
          POST /admin/cards/{id}/require-update
          GET /admin/certificates
          GET /admin/check
          GET /admin/grants
          POST /admin/grants
          DELETE /admin/grants/{subtree}
          GET /admin/jobs
          POST /admin/jobs/retry
          GET /admin/keys
          GET /admin/keys/acme
          POST /admin/keys/acme/rotate
          GET /admin/keys/master
          POST /admin/keys/master/rewrap
          GET /admin/log
          GET /admin/log/producer-keys
          DELETE /admin/log/producer-keys/{key_id}
          GET /admin/log/producers
          POST /admin/log/producers
          POST /admin/log/rotate-key
          GET /admin/monitors
          POST /admin/monitors
          DELETE /admin/monitors/{id}
          POST /admin/persona-templates/{id}/approve
          POST /admin/persona-templates/{id}/reject
          GET /admin/platform/signing-keys
          POST /admin/platform/signing-keys/rotate
          POST /admin/platform/signing-keys/{key_id}/revoke
          GET /admin/providers
          POST /admin/providers
          GET /admin/providers/{id}
          PATCH /admin/providers/{id}
          POST /admin/reseal
          POST /admin/revoke)"},
      {"public", kOpen, R"(
          GET /
          GET /assets/{name}
          GET /checkpoint
          GET /ct/v1/get-entries
          GET /ct/v1/get-proof-by-hash
          GET /ct/v1/get-sth
          GET /ct/v1/get-sth-consistency
          GET /docs
          GET /openapi.json
          GET /pki/bundle.json
          GET /pki/crl/{file}
          GET /pki/issuers/{file}
          GET /pki/ocsp
          POST /pki/ocsp
          GET /pki/ocsp/{request...}
          GET /pki/trusted_private_ca_chain.pem
          GET /registration/{id}
          GET /registration/{id}/audit
          GET /registration/{id}/badge.svg
          GET /root-keys
          GET /tile/{path...}
          GET /v1/agents/{id}
          GET /v1/agents/{id}/audit
          GET /v1/agents/{id}/receipt
          GET /v1/agents/{id}/status-token
          GET /v1/events
          GET /v1/events/stream
          GET /v1/keys
          GET /v1/keys/{kid}
          GET /v1/log/batches/{id}
          GET /v1/log/checkpoint
          GET /v1/log/checkpoint/history
          GET /v1/log/entries
          GET /v1/log/proof/consistency
          GET /v1/log/proof/inclusion
          GET /v1/log/schema/{version}
          GET /v1/log/sth
          GET /v1/log/sth/history
          POST /v1/search
          POST /v1/explore
          GET /v2/admin/health
          GET /v2/admin/ready
          GET /domain-connect/callback
          GET /v1/monitor/feed
          GET /v1/monitor/unsealed/{fqdn})"},
      {"public", kOwnSignature, "POST /v1/monitor/reports"},
      {"internal", kOpen, R"(
          GET /assets/{name}
          GET /docs
          GET /healthz
          GET /metrics
          GET /openapi.json
          GET /readyz)"},
      {"internal", kProducer, R"(
          POST /internal/v1/events
          GET /internal/v1/producer-keys
          POST /internal/v1/producer-keys
          GET /internal/v1/producer-keys/{key_id}
          GET /internal/v1/producer-keys/ra/{ra_id}
          DELETE /internal/v1/producer-keys/{key_id})"},
  };
}

std::vector<std::string> RoutesOf(const Rule& rule) {
  std::vector<std::string> routes;
  for (const std::string& line : Split(Trim(rule.routes), '\n')) {
    const std::string route(Trim(line));
    const std::size_t lane = route.find("LANE");
    if (lane == std::string::npos) {
      routes.push_back(route);
      continue;
    }
    for (const char* prefix : {"/v1/agents", "/v2/ans/agents"}) {
      routes.push_back(std::string(route).replace(lane, 4, prefix));
    }
  }
  return routes;
}

const certs::PrivateKey& TokenIssuer() {
  static const certs::PrivateKey kKey = NewKey();
  return kKey;
}

class Access : public Platform {
 protected:
  Access()
      : Platform([](cmd::Config& config) {
          config.producer_jwt = {{{"iam", TokenIssuer().public_key()}}, {"iam", "log"}};
        }) {}

  Account Retired(const Json& owner) {
    const std::string key = Ok(admin, "POST", "/admin/api-keys", owner)["api_key"];
    Ok(admin, "DELETE", "/admin/api-keys/" + Split(key, ':')[0]);
    return {.key = key};
  }

  Account Producer() {
    Ok(admin, "POST", "/admin/log/producers", {{"ra_id", "guest"}, {"registrar_id", "two"}});
    const Json claims{
        {"iss", "iam"}, {"aud", "log"}, {"ra_id", "guest"}, {"exp", UnixSeconds(clock.Now() + 1h)}};
    return {.key = Must(certs::SignJwt(TokenIssuer(), "iam", claims))};
  }

  // Aims the route at something of the right provider's.
  Reply Try(const Account& as, const std::string& listener, const std::string& route) {
    const std::string method = Split(route, ' ')[0];
    std::vector<std::string> parts = Split(Split(route, ' ')[1], '/');
    for (std::string& part : parts) {
      if (part == "{kid}") part = kid_;
      if (part == "{ra_id}") part = "guest";
      if (part.starts_with('{')) part = route.contains("/cards/") ? keyed_.id : agent_.id;
    }
    std::string url =
        "http://127.0.0.1:" + std::to_string(server().port(listener)) + Join(parts, "/");
    if (route.ends_with("/stream")) url += "?after=never";  // or it would not end
    Json body = method == "GET" || method == "DELETE" ? Json() : Json::object();
    if (route.contains("/admin/ca/")) body = method == "GET" ? Json() : Json{{"dry_run", true}};
    if (route == "POST /renew") body = {{"ans_name", agent_.name()}};
    if (route == "POST /revoke") {
      Agent signer = agent_;
      signer.owner = as;
      return Revoke(signer);
    }
    return Call(as, method, url, body, {{"Content-Type", "application/json"}});
  }

  Agent agent_ = NewAgent();
  Keyed keyed_ = Admitted();
  std::string kid_ = Ok(provider, "POST", "/provider/signing-keys",
                        {{"public_key_pem", NewKey().public_key().pem()}})["kid"];
};

TEST_F(Access, EveryRouteOfEveryListenerIsInTheTable) {
  for (const std::string listener : {"api", "public", "internal"}) {
    std::multiset<std::string> listed;
    for (const Rule& rule : Rules()) {
      if (rule.listener != listener) continue;
      for (const std::string& route : RoutesOf(rule)) listed.insert(route);
    }
    for (const std::string& route : server().Routes(listener)) {
      EXPECT_EQ(listed.erase(route), 1) << listener << " " << route << ": add it to Rules(), once";
    }
    EXPECT_THAT(listed, testing::IsEmpty()) << "are in the table, but are no routes";
  }
}

TEST_F(Access, EveryRouteLetsInExactlyThoseThatTheTableNames) {
  Activate(agent_);
  const Account retired_operator = Retired({{"operator", true}});
  const std::vector<Account> callers{
      {}, Retired({{"provider_id", provider.id}}), other, provider, admin, Producer()};
  const std::map<int, char> letters{{401, 'u'}, {403, 'f'}};
  for (const Rule& rule : Rules()) {
    for (const std::string& route : RoutesOf(rule)) {
      std::string seen;
      std::string answers;
      std::optional<Json> not_found;
      for (const Account& caller : callers) {
        const Reply reply = Try(caller, rule.listener, route);
        answers += "\n" + std::to_string(reply.status) + " " + reply.body.dump().substr(0, 150);
        if (reply.status == 404 && rule.access[seen.size()] == 'h') not_found = reply.body;
        const char otherwise = reply.status >= 500 ? '!' : 'Y';
        const char letter = letters.contains(reply.status) ? letters.at(reply.status) : otherwise;
        seen += reply.body == not_found ? 'h' : letter;
      }
      EXPECT_EQ(seen, rule.access) << route << answers;
      EXPECT_EQ(Try(retired_operator, rule.listener, route).status == 401, rule.access[1] == 'u')
          << route;
    }
  }
}

TEST_F(Access, AListShowsAProviderNothingOfAnothers) {
  Submit(agent_);
  for (const auto& [target, secret] :
       std::vector<std::pair<std::string, std::string>>{{"/registrations", agent_.id},
                                                        {"/v2/ans/agents?status=ALL", agent_.id},
                                                        {"/v1/cards", keyed_.id},
                                                        {"/provider/signing-keys", kid_}}) {
    EXPECT_THAT(Ok(provider, "GET", target).dump(), testing::HasSubstr(secret)) << target;
    const std::string filter = (target.contains('?') ? "&" : "?") + ("provider_id=" + provider.id);
    for (const std::string& asked : {target, target + filter}) {
      EXPECT_THAT(Call(other, "GET", asked).body.dump(), testing::Not(testing::HasSubstr(secret)));
    }
  }
}

}  // namespace
}  // namespace ans::test
