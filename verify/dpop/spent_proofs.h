#pragma once
#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "base/clock.h"

namespace ans::verify {

// The proofs that were used, until they are too old to be taken anyway. Thread-safe.
class SpentProofs {
 public:
  explicit SpentProofs(std::size_t capacity) : capacity_(capacity) {}

  // Fails if `id` was spent (DPOP_REPLAYED), or if there is no room. Once half the room is taken,
  // the rest is for callers that hold little, so that no caller can lock out the others.
  Status Spend(const std::string& caller, const std::string& id, Time until, Time now);
  void Refund(const std::string& caller, const std::string& id);
  [[nodiscard]] std::size_t size() const;

 private:
  struct Spent {
    std::uint64_t proof;
    std::uint64_t caller;
  };

  std::size_t capacity_;
  mutable std::mutex mutex_;
  std::unordered_set<std::uint64_t> proofs_;
  std::unordered_map<std::uint64_t, std::size_t> held_by_;
  std::map<Time, std::vector<Spent>> ending_;
  std::size_t held_ = 0;
  Time forgotten_;  // keeps a clock that is set back from making old proofs good again
};

}  // namespace ans::verify
