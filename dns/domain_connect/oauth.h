#pragma once
#include <string>

#include "base/http/client.h"
#include "dns/domain_connect/connection.h"

namespace ans::dns::domain_connect {

// Calls DNS hosts under their customers' consents, and keeps the tokens.
// Thread-safe; waits as described in base/async/fiber.h.
class OAuth {
 public:
  OAuth(const Options& options, db::Database& database, const Clock& clock, Vault vault);

  // Null if the DNS host has not made us a client.
  [[nodiscard]] const Client* ClientAt(const DnsHost& dns_host) const;

  // Trades the code with which the owner came back for tokens.
  Status Redeem(const Connection& connection, const std::string& code);
  // A POST to the DNS host's API. If the consent has been taken back, it is forgotten, and the
  // call fails as kUnavailable.
  Result<http::Response> Post(const Connection& connection, const std::string& target);
  void Forget(db::Tx& tx, const Name& host, const std::string& user) const;

 private:
  struct Tokens;
  Result<Tokens> Load(const Connection& connection);
  Result<Tokens> Refresh(const Connection& connection, const Tokens& stale);
  Result<Tokens> RefreshInTurn(const Connection& connection, const Tokens& stale);
  Result<Tokens> Request(const Connection& connection, Json grant);
  Failure Withdrawn(const Connection& connection);

  const Options& options_;
  db::Database& database_;
  const Clock& clock_;
  Vault vault_;
  http::Client client_;
};

}  // namespace ans::dns::domain_connect
