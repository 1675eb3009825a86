#pragma once
#include <optional>
#include <string>
#include <string_view>

#include "acme/account.h"

namespace ans::acme {

// The code of the error that shows why a CA is still validating.
inline constexpr std::string_view kStillValidating = "ACME_VALIDATING";

// RFC 9773's name for a certificate; empty if it has no authority key id.
std::string RenewalId(const certs::Certificate& certificate);

// The steps of an order. Their contracts are those of acme/client.h.
class Orders {
 public:
  Orders(db::Database& database, const Clock& clock, const Options& options, Transport& transport,
         Account& account);

  Result<std::optional<std::string>> Begin(std::string_view key, std::string_view host,
                                           const std::optional<certs::Certificate>& replaces);
  Result<ComeBack> Validate(std::string_view key);
  Result<Issuance> Finalize(std::string_view key, const certs::Csr& csr);
  Result<Issuance> Abandon(std::string_view key);

  // Whether it is certain that the order has produced no certificate, and will produce none.
  Result<bool> Withdraw(std::string_view key);

  struct Order;

 private:
  Result<std::optional<Order>> Find(std::string_view key);
  Result<Order> Require(std::string_view key);
  Result<Exchange> Place(std::string_view host, const std::optional<certs::Certificate>& replaces);
  Status ReadChallenge(Order& order, const Json& placed);
  // A request about the order, which is lost if the CA does not know it.
  Result<Exchange> Ask(const Order& order, const std::string& url, std::string_view payload = "");
  Failure Lose(const Order& order, std::string_view why);
  Result<ComeBack> AwaitAgreement(Order& order);
  Result<Reply> Answer(Order& order, const Json& challenge, const Identity& identity);
  Failure ExplainPendingProof(Order& order, const Json& challenge);
  Failure ExplainFailedProof(const Order& order, const Json& authorization,
                             const Identity& identity);
  // Stores how far the order has come, unless another has taken its place.
  Status Save(const Order& order);
  // How long the CA has been at its present work.
  Result<Duration> Waited(Order& order);
  Result<Reply> Submit(Order& order, const certs::Csr& csr);
  Result<Issuance> Collect(Order& order, Reply reply);
  Result<Issuance> Download(const Order& order, const std::string& url);
  Result<Issuance> Stored(const Order& order);

  db::Database& database_;
  const Clock& clock_;
  const Options& options_;
  Transport& transport_;
  Account& account_;
};

}  // namespace ans::acme
