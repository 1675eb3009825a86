#pragma once
#include <cstdint>
#include <memory>
#include <optional>
#include <shared_mutex>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "ca/context.h"
#include "ca/status/ocsp_wire.h"

namespace ans::ca {

struct OcspAnswer {
  std::string der;
  // Both are set only if others may be given the same answer.
  std::optional<Time> this_update;
  std::optional<Time> next_update;
};

// Answers OCSP requests, from memory until a certificate's status changes. Thread-safe.
class Responder {
 public:
  explicit Responder(Context& context);

  // A fault of the request's is an answer too. Call it outside any transaction.
  Result<OcspAnswer> Answer(std::string_view request_der);

  // Makes every instance forget these certificates once `tx` commits.
  void MarkChanged(db::Tx& tx, const std::vector<std::string>& serials);

 private:
  struct Entry;
  using EntryPtr = std::shared_ptr<const Entry>;

  // Null if the issuer is not ours.
  Result<EntryPtr> Look(const CertId& id, Time now);
  Result<EntryPtr> ReadAndSign(db::Tx& tx, const CertId& id, Time now);
  // An empty serial stands for all.
  void Forget(const std::string& serial);

  Context& context_;
  std::shared_mutex mutex_;
  // By serial. Clients name an issuer by one hash or another, and each way has its own answer.
  std::unordered_map<std::string, std::vector<EntryPtr>> entries_;
  // An entry is kept only if nothing was forgotten while it was being read.
  std::uint64_t forgettings_ = 0;
  db::Subscription subscription_;
};

}  // namespace ans::ca
