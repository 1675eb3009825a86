#pragma once

#include <filesystem>
#include <string>

#include "base/clock.h"
#include "verify/report.h"

namespace ans::verify {

struct KeyPin {
  std::string subject;  // "server HOST:PORT" or "identity HOST"
  // Of an identity. Live versions have keys side by side, but a new one is still a change.
  std::string version;
  std::string key;  // SHA-256 of the SubjectPublicKeyInfo, as "sha256:..."
};

enum class PinWrite : std::uint8_t {
  kNever,  // for a key that other checks did not vouch for
  kFirstUse,
  kChange,  // also in place of the subject's key of that version
};

// Compares a key with those kept in `file`, which any number of processes may share.
Finding CheckPin(const std::filesystem::path& file, const KeyPin& pin, PinWrite write, Time now);

}  // namespace ans::verify
