#pragma once
#include <openssl/evp.h>

#include <cstdint>
#include <string>

#include "base/openssl.h"
#include "base/os/file.h"

namespace ans::proxy {

// A body that must be whole before any of it goes on. A small one stays in memory, and a large one
// goes to a file without a name in $TMPDIR, or in /var/tmp, since /tmp is often memory.
class Spool {
 public:
  Spool();

  Status Append(std::string_view content);
  // Ends the body. 32 raw bytes.
  std::string Sha256();
  [[nodiscard]] std::uint64_t size() const { return size_; }

  // Adds the next piece to `out`.
  Status Take(std::string& out);
  [[nodiscard]] bool taken() const { return taken_ == size_; }

 private:
  Owned<EVP_MD_CTX, EVP_MD_CTX_free> digest_{EVP_MD_CTX_new()};
  std::string held_;
  Descriptor file_;
  std::uint64_t size_ = 0;
  std::uint64_t taken_ = 0;
};

}  // namespace ans::proxy
