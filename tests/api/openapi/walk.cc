#include "tests/api/openapi/walk.h"

#include <fmt/format.h>

#include "base/http/url.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/jwt.h"
#include "cmd/ansd/server.h"

namespace ans::test {
namespace {

const certs::PrivateKey& TokenIssuer() {
  static const certs::PrivateKey kKey = NewKey();
  return kKey;
}

// The names of a path's parameters, each with the next of `ids`.
Json NameIds(const std::string& path, const std::vector<std::string>& ids) {
  Json named = Json::object();
  for (const std::string& part : Split(path, '/')) {
    if (!part.starts_with('{')) continue;
    const std::string& id = ids.at(named.size());
    named[part.substr(1, part.size() - 2)] = PercentEncode(id);
  }
  return named;
}

std::string TargetOf(const Json& request) {
  std::vector<std::string> parts = Split(StringOf(request["path"]), '/');
  for (std::string& part : parts) {
    if (part.starts_with('{')) part = StringOf(request["ids"][part.substr(1, part.size() - 2)]);
  }
  const std::string query = StringOf(request["query"]);
  return Join(parts, "/") + (query.empty() ? "" : "?") + query;
}

// The suite dns_hosts has a whole DNS host. This one only hands out a token.
const std::string& TokenService() {
  static const http::Server* const kServer = [] {
    http::Router router;
    router.Post("/v2/oauth/access_token",
                [](const http::Request&) { return http::JsonResponse({{"access_token", "t"}}); });
    const std::filesystem::path web = Testnet::Shared().dir() / "web";
    const http::TlsCredentials tls{Must(ReadFile(web / "tls.pem")),
                                   Must(ReadFile(web / "tls.key"))};
    return Must(http::Server::Start({.tls = tls}, router)).release();
  }();
  static const std::string kUrl = "https://127.0.0.1:" + std::to_string(kServer->port());
  return kUrl;
}

}  // namespace

Walk::Walk()
    : Platform([](cmd::Config& config) {
        config.producer_jwt = {{{"iam", TokenIssuer().public_key()}}, {"iam", "log"}};
        config.identity.credential_lifetime = 1h;
        config.monitor.cycle = 10s;
        config.domain_connect = {.clients = {{TokenService()}},
                                 .trusted_roots = config.fetch.trusted_roots};
      }) {
  for (const char* listener : {"api", "public", "internal"}) {
    descriptions[listener] = Ok({}, "GET", UrlOf(listener) + "/openapi.json");
  }
  const Json claims{
      {"iss", "iam"}, {"aud", "log"}, {"ra_id", "guest"}, {"exp", UnixSeconds(clock.Now() + 9h)}};
  bearers_ = {{"providerKey", provider.key},
              {"operatorKey", admin.key},
              {"producerToken", Must(certs::SignJwt(TokenIssuer(), "iam", claims))}};
}

int Walk::DnsHostPort() { return Must(http::Url::Parse(TokenService())).port; }

void Walk::AConsent() {
  const Json settings{{"providerName", "A DNS host"}, {"urlAPI", TokenService()}};
  Sql(
      fmt::format("INSERT INTO dns_connections (host, user_id, discovered_at, domain, settings, "
                  "oauth_state) VALUES ('idle.manual.test', '{}', now(), 'manual.test', '{}', 's')",
                  provider.id, settings.dump()));
  listener_ = "public";
  Do("GET /domain-connect/callback?state=s&code=c");
}

std::string Walk::UrlOf(const std::string& listener) {
  return "http://127.0.0.1:" + std::to_string(server().port(listener));
}

const Json& Walk::OperationOf(const Json& request) {
  return descriptions[request["listener"]]["paths"]
      .at(StringOf(request["path"]))
      .at(Lower(StringOf(request["method"])));
}

Json Walk::Exchange(Json request, bool with_credentials) {
  const Json& operation = OperationOf(request);
  const std::string target = TargetOf(request);
  http::Call call{.method = request["method"], .url = UrlOf(request["listener"]) + target};
  for (const Json& line : request["headers"]) call.headers.Set(line[0], line[1]);
  const Json& body = request["body"];
  if (!body.is_null()) {
    call.body = body.is_string() ? Must(FromBase64(StringOf(body))) : body.dump();
    call.headers.Set("Content-Type", operation["requestBody"]["content"].begin().key());
  }
  if (const Json& security = operation["security"]; with_credentials && !security.empty()) {
    if (security[0].contains("agentId")) {
      const http::Headers signature = Signature(keyed_, call.method, target, body);
      for (const auto& [name, value] : signature.lines()) call.headers.Set(name, value);
    } else {
      call.headers.Set("Authorization", "Bearer " + bearers_.at(security[0].begin().key()));
    }
  }
  std::string streamed;
  if (target.contains("/stream")) {
    call.on_data = [&](std::string_view piece) { return !(streamed += piece).contains("data:"); };
  }
  const http::Response response = Must(client.Send(call));
  request["status"] = response.status;
  request["answer_headers"] = response.headers.lines();
  request["answer"] = Base64(response.body + streamed);
  return request;
}

Json Walk::Do(const std::string& route, const std::vector<std::string>& ids, const Json& body,
              const http::Headers& headers) {
  const std::string pattern = Split(route, ' ')[1];
  const std::string path = Split(pattern, '?')[0];
  const Json request{{"listener", listener_},
                     {"method", Split(route, ' ')[0]},
                     {"path", path},
                     {"ids", NameIds(path, ids)},
                     {"query", pattern.substr(std::min(path.size() + 1, pattern.size()))},
                     {"headers", headers.lines()},
                     {"body", body}};
  const Json& operation = OperationOf(request);
  if (!operation["security"].empty() && !operation["security"].back().empty()) {
    exchanges.push_back(Exchange(request, false));
    EXPECT_EQ(exchanges.back()["status"], 401) << route << " without credentials";
  }
  exchanges.push_back(Exchange(request));
  const int status = exchanges.back()["status"];
  const std::string answer = Must(FromBase64(StringOf(exchanges.back()["answer"])));
  if (status / 100 != 2 && (status != 405 || !operation["responses"].contains("405"))) {
    throw std::runtime_error(fmt::format("{}: {} {}", route, status, answer));
  }
  return ParseJson(answer).value_or(Json());
}

void Walk::SaveForJudges() {
  for (const auto& [listener, description] : descriptions) {
    dir.Write(listener + ".json", Download(UrlOf(listener) + "/openapi.json"));
  }
  dir.Write("agent.key", keyed_.key.pem());
  dir.Write("walk.json",
            Json{{"bearers", bearers_}, {"agent_id", keyed_.id}, {"exchanges", exchanges}}.dump());
}

}  // namespace ans::test
