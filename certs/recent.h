#pragma once
#include <array>
#include <functional>
#include <mutex>
#include <optional>
#include <string_view>

#include "base/result.h"

namespace ans::certs {

// The Result of `parse`, or what it gave lately for the same bytes. OpenSSL 3.0 takes as long to
// decode a key as to check five signatures, and issuers and a step's own material keep coming back.
// `T` is immutable and has der(). Thread-safe.
template <typename T>
Result<T> ParseOnce(std::string_view der, const std::function<Result<T>()>& parse) {
  constexpr std::size_t kLargestKept = 4096;
  struct Recent {
    std::mutex mutex;
    std::array<std::optional<T>, 1024> values;
  };
  // Never destroyed: fibers may parse while the process exits.
  static auto* const kRecent = new Recent;
  if (der.size() > kLargestKept) return parse();

  std::optional<T>& slot =
      kRecent->values.at(std::hash<std::string_view>()(der) % kRecent->values.size());
  std::unique_lock lock(kRecent->mutex);
  if (slot && slot->der() == der) return *slot;
  lock.unlock();
  Result<T> parsed = parse();
  lock.lock();
  if (parsed) slot = *parsed;
  return parsed;
}

}  // namespace ans::certs
