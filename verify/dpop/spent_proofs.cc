#include "verify/dpop/spent_proofs.h"

#include <cstring>

#include "base/digest.h"

namespace ans::verify {
namespace {

// A collision would only refuse a good proof, once in 10^13 with a full table.
std::uint64_t ShortDigest(const std::string& text) {
  std::uint64_t digest = 0;
  std::memcpy(&digest, Sha256(text).data(), sizeof digest);
  return digest;
}

}  // namespace

Status SpentProofs::Spend(const std::string& caller, const std::string& id, Time until, Time now) {
  const Spent spent{ShortDigest(caller + " " + id), ShortDigest(caller)};
  const std::lock_guard lock(mutex_);
  for (; !ending_.empty() && ending_.begin()->first < now; ending_.erase(ending_.begin())) {
    forgotten_ = ending_.begin()->first;
    for (const Spent& old : ending_.begin()->second) {
      proofs_.erase(old.proof);
      --held_;
      if (--held_by_[old.caller] == 0) held_by_.erase(old.caller);
    }
  }
  if (until <= forgotten_ || proofs_.contains(spent.proof)) {
    return Fail(ErrorKind::kUnauthenticated, "DPOP_REPLAYED", "DPoP: the proof was used before");
  }
  const auto own = held_by_.find(spent.caller);
  const bool greedy = own != held_by_.end() && own->second > capacity_ / 64;
  if (held_ >= (greedy ? capacity_ / 2 : capacity_)) {
    return Failure(Error{ErrorKind::kRateLimited, "TOO_MANY_PROOFS",
                         "DPoP: more proofs came than can be remembered; use mutual TLS", 1s});
  }
  proofs_.insert(spent.proof);
  ending_[until].push_back(spent);
  ++held_by_[spent.caller];
  ++held_;
  return {};
}

void SpentProofs::Refund(const std::string& caller, const std::string& id) {
  const std::uint64_t proof = ShortDigest(caller + " " + id);
  const std::lock_guard lock(mutex_);
  proofs_.erase(proof);
}

std::size_t SpentProofs::size() const {
  const std::lock_guard lock(mutex_);
  return held_;
}

}  // namespace ans::verify
