#pragma once
#include <string>
#include <string_view>

#include "base/result.h"

namespace ans::certs {

// The AES-256-GCM key under which private keys are stored.
class MasterKey {
 public:
  static MasterKey Generate();
  // 32 bytes in base64 or hex, in a text file as editors save it.
  static Result<MasterKey> Parse(std::string_view text);

  // Base64. This is the secret.
  [[nodiscard]] std::string text() const;
  // Tells master keys apart, and reveals nothing.
  [[nodiscard]] std::string id() const;

  // Unwrap succeeds only with the same key and `context`.
  Result<std::string> Wrap(std::string_view secret, std::string_view context) const;
  Result<std::string> Unwrap(std::string_view wrapped, std::string_view context) const;

 private:
  explicit MasterKey(std::string bytes) : bytes_(std::move(bytes)) {}
  std::string bytes_;
};

}  // namespace ans::certs
