#pragma once
#include <list>
#include <vector>

#include "acme/list/listed_ca.h"
#include "acme/list/origins.h"
#include "acme/list/request.h"

namespace ans::acme {

// Chooses the CA for each order, and moves the order on when that one fails it. The steps'
// contracts are those of acme/client.h.
class Dispatcher {
 public:
  Dispatcher(db::Database& database, const Clock& clock, std::list<ListedCa>& cas,
             Origins& origins);

  // `csr` is DER, and may be empty.
  Result<std::optional<std::string>> Begin(std::string_view key, std::string_view host,
                                           const std::string& csr,
                                           const std::optional<certs::Certificate>& replaces);
  Result<ComeBack> Validate(std::string_view key);
  Result<Issuance> Finalize(std::string_view key, const certs::Csr& csr);
  Result<Issuance> Abandon(std::string_view key);
  void Forget(db::Tx& tx, std::string_view key);

 private:
  struct Setback {
    const ListedCa* ca;
    Obstacle obstacle;
  };

  // The first CA stands in for one that has left the list, and finds the order lost.
  ListedCa& CaOf(const Request& request);
  // At the first CA that takes it, but for those in `setbacks`.
  Result<std::optional<std::string>> Place(Request& request, std::vector<Setback> setbacks);
  std::optional<Obstacle> PlaceAt(ListedCa& ca, const Request& request,
                                  std::optional<std::string>& value);
  Status Continue(std::string_view key, Step step, const std::function<Status(ListedCa&)>& work);
  Failure Refused(Request& request, ListedCa& ca, const Error& error);
  Failure Delayed(Request& request, ListedCa& ca, Obstacle obstacle);
  Failure Drop(const Request& request, const std::string& why);
  Failure Conclude(Request& request, const std::vector<Setback>& setbacks);
  Status Settle(Request& request);

  db::Database& database_;
  const Clock& clock_;
  std::list<ListedCa>& cas_;
  Origins& origins_;
};

}  // namespace ans::acme
