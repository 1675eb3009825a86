#pragma once
#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>

#include "tlog/proof/head.h"

namespace ans::http {
class Client;
}

// Checks a log from outside, over its public routes.
namespace ans::tlog {

struct AuditOptions {
  std::string url;  // of the public listener
  // The fingerprint (raw) of one of its log keys. If empty: the one saved, or else its first.
  std::string pin;
  // Keeps the last good head and the pin. Optional; a failed audit leaves it as it is.
  std::filesystem::path state_file;
  std::function<void(std::int64_t checked, std::int64_t total)> progress;
};

// Evidence against a log.
struct Finding {
  std::string code;  // BAD_ENTRY, MISSING_ENTRY, BAD_HEAD, UNTRUSTED_KEYS or FORK
  std::string message;
  std::optional<std::int64_t> index;  // the first bad one
};

struct AuditReport {
  std::optional<Finding> finding;  // none if the log is sound
  std::optional<TreeHead> head;    // the log's, if it was properly signed
  std::optional<TreeHead> saved_head;
  std::string pin;  // of the newest log key

  [[nodiscard]] Json ToJson() const;
};

// Downloads every entry, checks its signature, recomputes the root and compares it with the signed
// head and the saved one. Holds one tile at a time. An error means that it could not finish.
Result<AuditReport> Audit(http::Client& client, const AuditOptions& options);

struct TailOptions {
  std::string url;
  std::string pin;  // as above
  // The sequence number to go on after; -1 for everything. By default: the one saved, or else the
  // log's newest.
  std::optional<std::int64_t> after;
  std::filesystem::path state_file;  // optional; keeps the position and the pin
  bool follow = true;                // false: stop on catching up
  // Told why, before each new attempt to reach the log.
  std::function<void(const Error&)> on_retry;
};

// Hands each feed item to `on_item` in order, once its signature is checked, until that returns
// false or the fiber is cancelled. It outlasts outages and key rotations, and fails on a bad
// signature or a gap.
Status Tail(http::Client& client, const TailOptions& options,
            const std::function<bool(const Json& item)>& on_item);

}  // namespace ans::tlog
