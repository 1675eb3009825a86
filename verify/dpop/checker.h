#pragma once
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "verify/dpop/proof.h"
#include "verify/verifier.h"

namespace ans::verify {

struct DpopOptions {
  Duration window = 2min;  // how far a proof's time may be from ours
  std::size_t max_remembered = 400'000;
};

struct DpopRequest {
  std::string_view method;
  std::string_view target;  // path and query, as sent
  const http::Headers& headers;
  // Where this server is, such as "https://bot.example.com". Never take these from the request.
  const std::vector<std::string>& origins;
};

struct DpopCaller {
  certs::Certificate certificate;
  std::shared_ptr<const ProvenPeer> peer;
  DpopClaims claims;
};

// Checks callers' proofs, receipts and status tokens. That needs no lookup but the registrars'
// keys, and holds for as long as the token. For a tier, or for news of a revocation before then,
// give the caller's certificate to Verifier::CheckIdentity. Thread-safe.
//
// A proof is good once with each checker, so all who serve one origin must share one. A proof that
// is wrong is kUnauthenticated.
class DpopChecker {
 public:
  // `clock` must outlive it.
  explicit DpopChecker(Verifier verifier, DpopOptions options = {},
                       const Clock& clock = SystemClock());
  ~DpopChecker();

  Result<DpopCaller> Check(const DpopRequest& request, std::string_view content);

  // The same in three steps, for a body that is yet to be read. Act on none of it before the last.
  Result<DpopCaller> Identify(const DpopRequest& request);
  Status Spend(const DpopCaller& caller);
  // A proof whose content was changed on the way is not spent.
  Status CheckContent(const DpopCaller& caller, std::string_view content_sha256);

  [[nodiscard]] std::size_t remembered() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ans::verify
