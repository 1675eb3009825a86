#include "dns/domain_connect/oauth.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/json/fields.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"

namespace ans::dns::domain_connect {
namespace {

constexpr std::size_t kMaxAnswerBytes = std::size_t{64} * 1024;
constexpr const char* kGrantRefused = "GRANT_REFUSED";

std::string SecretName(const Name& host, const std::string& user) {
  return fmt::format("domain-connect/{}/{}", user, host.text());
}

}  // namespace

struct OAuth::Tokens {
  std::string access;
  std::string refresh;
  Time expires_at;

  [[nodiscard]] std::string text() const {
    return DumpJson(
        {{"access", access}, {"refresh", refresh}, {"expires_at", FormatTime(expires_at)}});
  }
};

OAuth::OAuth(const Options& options, db::Database& database, const Clock& clock, Vault vault)
    : options_(options),
      database_(database),
      clock_(clock),
      vault_(std::move(vault)),
      client_({.trusted_roots = options.trusted_roots}) {}

const Client* OAuth::ClientAt(const DnsHost& dns_host) const {
  const auto found = std::ranges::find(options_.clients, dns_host.api_url, &Client::api_url);
  return found == options_.clients.end() ? nullptr : &*found;
}

Status OAuth::Redeem(const Connection& connection, const std::string& code) {
  const Tokens tokens =
      ANS_TRY(Request(connection, {{"grant_type", "authorization_code"}, {"code", code}}));
  return database_.Transact([&](db::Tx& tx) -> Status {
    if (tx.Exec("UPDATE dns_connections SET consent = 'given', removes = true, "
                "oauth_state = gen_random_uuid() WHERE oauth_state = $1",
                {connection.oauth_state}) == 0) {
      return NotFound("state: the link has just been used");
    }
    return vault_.keep(tx, SecretName(connection.host, connection.user), tokens.text());
  });
}

Result<http::Response> OAuth::Post(const Connection& connection, const std::string& target) {
  const auto send = [&](const Tokens& tokens) {
    return client_.Send({.method = "POST",
                         .url = connection.dns_host.api_url + target,
                         .headers = {{"Authorization", "Bearer " + tokens.access}},
                         .timeout = options_.timeout,
                         .max_response_bytes = kMaxAnswerBytes});
  };
  const Tokens kept = ANS_TRY(Load(connection));
  if (clock_.Now() < kept.expires_at) {
    http::Response response = ANS_TRY(send(kept));
    if (response.status != 401) return response;
  }
  http::Response response = ANS_TRY(send(ANS_TRY(Refresh(connection, kept))));
  if (response.status == 401) return Withdrawn(connection);
  return response;
}

void OAuth::Forget(db::Tx& tx, const Name& host, const std::string& user) const {
  tx.Send("UPDATE dns_connections SET consent = 'none' WHERE host = $1 AND user_id = $2",
          {host.text(), user});
  vault_.destroy(tx, SecretName(host, user));
}

Result<OAuth::Tokens> OAuth::Load(const Connection& connection) {
  const auto text = database_.Read(
      [&](db::Tx& tx) { return vault_.load(tx, SecretName(connection.host, connection.user)); });
  if (!text && !text.error().transient()) return Unavailable("the consent's tokens are gone");
  const Json json = ANS_TRY(ParseJson(ANS_TRY(text)));
  return Tokens{json.at("access"), json.at("refresh"),
                ANS_TRY(ParseTime(json.at("expires_at").get<std::string>()))};
}

// One at a time on all instances: a second use of a refresh token may end the consent.
Result<OAuth::Tokens> OAuth::Refresh(const Connection& connection, const Tokens& stale) {
  const Duration lease = 3 * options_.timeout;
  for (Duration waited = 0s; waited < options_.timeout; waited += 50ms) {
    const Time now = clock_.Now();
    const db::Rows taken = ANS_TRY(database_.Query(
        "UPDATE dns_connections SET refreshing_until = $4 WHERE host = $1 AND user_id = $2 AND "
        "(refreshing_until BETWEEN $3 AND $5) IS NOT TRUE RETURNING 1",
        {connection.host.text(), connection.user, now, now + lease, now + 2 * lease}));
    if (taken.empty()) {
      if (async::Sleep(50ms)) continue;
      break;
    }
    Result<Tokens> fresh = RefreshInTurn(connection, stale);
    (void)database_.Query(
        "UPDATE dns_connections SET refreshing_until = NULL WHERE host = $1 AND user_id = $2",
        {connection.host.text(), connection.user});
    return fresh;
  }
  return Unavailable("the consent's token is being renewed");
}

Result<OAuth::Tokens> OAuth::RefreshInTurn(const Connection& connection, const Tokens& stale) {
  Tokens kept = ANS_TRY(Load(connection));
  if (kept.text() != stale.text()) return kept;
  if (kept.refresh.empty()) return Withdrawn(connection);
  Result<Tokens> fresh =
      Request(connection, {{"grant_type", "refresh_token"}, {"refresh_token", kept.refresh}});
  if (!fresh) return fresh.error().code == kGrantRefused ? Withdrawn(connection) : fresh;
  if (fresh->refresh.empty()) fresh->refresh = kept.refresh;
  ANS_TRY(database_.Transact([&](db::Tx& tx) {
    return vault_.keep(tx, SecretName(connection.host, connection.user), fresh->text());
  }));
  return fresh;
}

Result<OAuth::Tokens> OAuth::Request(const Connection& connection, Json grant) {
  const Client* client = ClientAt(connection.dns_host);
  if (client == nullptr) return Unavailable("the registry is no client of this DNS host");
  grant["client_id"] = client->id;
  grant["client_secret"] = client->secret;
  grant["redirect_uri"] = options_.redirect_url;
  const http::Response response =
      ANS_TRY(client_.Send({.method = "POST",
                            .url = client->api_url + "/v2/oauth/access_token",
                            .headers = {{"Content-Type", "application/json"}},
                            .body = DumpJson(grant),
                            .timeout = options_.timeout,
                            .max_response_bytes = kMaxAnswerBytes}));
  Json json = ParseJson(response.body).value_or(Json());
  if (!json.is_object()) json = Json::object();
  const Fields answer = ANS_TRY(Fields::Of(json));
  Tokens tokens{answer.String("access_token").value_or(""),
                answer.String("refresh_token").value_or("")};
  if (response.status / 100 == 2 && !tokens.access.empty()) {
    const std::int64_t seconds = answer.Int("expires_in").value_or(3600);
    tokens.expires_at =
        clock_.Now() + std::chrono::seconds(std::clamp<std::int64_t>(seconds, 0, 86400));
    return tokens;
  }
  // A wrong secret of ours (RFC 6749, section 5.2) must not cost every owner's consent.
  const std::string error = answer.String("error").value_or("");
  const bool refused =
      (response.status == 400 || response.status == 401) && !error.ends_with("_client");
  const std::string message = fmt::format("the DNS host gave no token: it answered {} {}",
                                          response.status, Printable(Truncate(error, 50)));
  return refused ? Fail(ErrorKind::kInvalid, kGrantRefused, message) : Unavailable(message);
}

Failure OAuth::Withdrawn(const Connection& connection) {
  log::Info("an owner has taken back a consent to write DNS records",
            {{"host", connection.host.text()}, {"provider_id", connection.user}});
  const Status forgotten = database_.Transact([&](db::Tx& tx) -> Status {
    Forget(tx, connection.host, connection.user);
    return {};
  });
  if (!forgotten) return Failure(forgotten.error());
  return Unavailable("the owner has taken back the consent to write DNS records");
}

}  // namespace ans::dns::domain_connect
