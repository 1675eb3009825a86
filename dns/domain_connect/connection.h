#pragma once
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "dns/domain_connect/discovery.h"
#include "dns/domain_connect/template.h"

// The table dns_connections, which its migration explains.
namespace ans::dns::domain_connect {

enum class Consent : std::uint8_t { kNone, kGiven, kEnding };

// A host at a DNS host that has our template, as one user of the registry may use it.
struct Connection {
  std::string user;
  Name host;
  DnsHost dns_host;
  std::string oauth_state;
  Consent consent = Consent::kNone;
  bool removes = true;

  // Whether the record is ours to write, or to remove.
  [[nodiscard]] bool Writes(const Record& record) const;
  [[nodiscard]] bool Removes(const Record& record) const;
  // The host, as the protocol names it.
  [[nodiscard]] Parameters Scope() const;
};

// Keeps secrets wrapped, by name.
struct Vault {
  std::function<Status(db::Tx&, const std::string& name, std::string_view secret)> keep;
  std::function<Result<std::string>(db::Tx&, const std::string& name)> load;
  std::function<void(db::Tx&, const std::string& name)> destroy;
};

std::optional<Connection> FindConnection(db::Tx& tx, const Name& host, const std::string& user);
std::optional<Connection> FindByState(db::Tx& tx, const std::string& oauth_state);
// Those of `users`, and all with a consent.
std::vector<Connection> ConnectionsAt(db::Tx& tx, const Name& host,
                                      const std::vector<std::string>& users);
// The host has passed to `user`: no other's consent writes there any more.
void EndOtherConsents(db::Tx& tx, const Name& host, const std::string& user);

}  // namespace ans::dns::domain_connect
