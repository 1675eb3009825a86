#include "dns/domain_connect/connection.h"

#include <nlohmann/json.hpp>

namespace ans::dns::domain_connect {
namespace {

std::vector<Connection> ConnectionsOf(const db::Rows& rows) {
  std::vector<Connection> connections;
  for (const db::Row& row : rows) {
    if (row["domain"].null()) continue;
    const auto host = Name::Parse(row["host"].text());
    const auto dns_host =
        DnsHost::Parse(Name::Parse(row["domain"].text()).value_or(Name()), row["settings"].json());
    if (!host || !dns_host) db::Tx::Abort(Internal("dns_connections is damaged").error());
    const std::string consent = row["consent"].text();
    const Consent lesser = consent == "ending" ? Consent::kEnding : Consent::kNone;
    connections.push_back({row["user_id"].text(), *host, *dns_host, row["oauth_state"].text(),
                           consent == "given" ? Consent::kGiven : lesser,
                           row["removes"].boolean()});
  }
  return connections;
}

std::optional<Connection> FirstOf(const db::Rows& rows) {
  std::vector<Connection> connections = ConnectionsOf(rows);
  if (connections.empty()) return std::nullopt;
  return std::move(connections.front());
}

}  // namespace

bool Connection::Writes(const Record& record) const {
  return consent == Consent::kGiven && !ParametersOf(host, {record}).empty();
}

bool Connection::Removes(const Record& record) const {
  return consent != Consent::kNone && removes && !ParametersOf(host, {record}).empty();
}

Parameters Connection::Scope() const {
  const std::string& domain = dns_host.domain.text();
  Parameters scope{{"domain", domain}};
  if (host != dns_host.domain) {
    scope["host"] = host.text().substr(0, host.text().size() - domain.size() - 1);
  }
  return scope;
}

std::optional<Connection> FindConnection(db::Tx& tx, const Name& host, const std::string& user) {
  return FirstOf(tx.Query("SELECT * FROM dns_connections WHERE host = $1 AND user_id = $2",
                          {host.text(), user}));
}

std::optional<Connection> FindByState(db::Tx& tx, const std::string& oauth_state) {
  return FirstOf(tx.Query("SELECT * FROM dns_connections WHERE oauth_state = $1", {oauth_state}));
}

std::vector<Connection> ConnectionsAt(db::Tx& tx, const Name& host,
                                      const std::vector<std::string>& users) {
  return ConnectionsOf(tx.Query(
      "SELECT * FROM dns_connections WHERE host = $1 AND (consent <> 'none' OR user_id = ANY($2))",
      {host.text(), users}));
}

// Their links are void too: the owner may have had them from before.
void EndOtherConsents(db::Tx& tx, const Name& host, const std::string& user) {
  tx.Send(
      "UPDATE dns_connections SET oauth_state = gen_random_uuid(), "
      "consent = CASE consent WHEN 'given' THEN 'ending' ELSE consent END "
      "WHERE host = $1 AND user_id <> $2",
      {host.text(), user});
}

}  // namespace ans::dns::domain_connect
