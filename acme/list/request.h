#pragma once
#include <map>
#include <optional>
#include <string>

#include "acme/client.h"

namespace ans::acme {

// A row of acme_requests, and where its order is.
struct Request {
  std::string key;
  std::string host;
  std::string csr;                        // DER, or empty
  std::string replaces;                   // the same
  std::map<std::string, Error> refusals;  // by directory URL
  std::optional<Time> troubled_since;
  std::optional<std::string> awaits;

  std::string placed_at;   // a directory URL; empty if there is no order
  bool submitted = false;  // the CSR may have reached that CA

  // An unknown key has only its `key`.
  static Result<Request> Load(db::Database& database, std::string_view key);
  Status Save(db::Database& database) const;
  [[nodiscard]] bool renewal() const { return !replaces.empty(); }
};

}  // namespace ans::acme
