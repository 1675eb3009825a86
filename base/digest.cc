#include "base/digest.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>

#include <stdexcept>

#include "base/openssl.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans {
namespace {

constexpr std::size_t kDigestBytes = 32;

// Fetched once: OpenSSL 3 would otherwise look the algorithm up at every use.
const EVP_MD* Algorithm() {
  static const EVP_MD* const kSha256 = EVP_MD_fetch(nullptr, "SHA256", nullptr);
  return kSha256;
}

}  // namespace

std::string Sha256(std::string_view data) {
  std::string digest(kDigestBytes, '\0');
  if (EVP_Digest(data.data(), data.size(), reinterpret_cast<unsigned char*>(digest.data()), nullptr,
                 Algorithm(), nullptr) != 1) {
    throw std::runtime_error("SHA-256: " + TakeOpenSslError());
  }
  return digest;
}

std::string HmacSha256(std::string_view key, std::string_view data) {
  std::string mac(kDigestBytes, '\0');
  if (HMAC(Algorithm(), key.empty() ? "" : key.data(), static_cast<int>(key.size()),
           reinterpret_cast<const unsigned char*>(data.data()), data.size(),
           reinterpret_cast<unsigned char*>(mac.data()), nullptr) == nullptr) {
    throw std::runtime_error("HMAC: " + TakeOpenSslError());
  }
  return mac;
}

std::string FormatDigest(std::string_view digest) { return "sha256:" + Hex(digest); }

Result<std::string> ParseDigest(std::string_view text) {
  const std::string prefix = Lower(text.substr(0, 7));
  if (prefix == "sha256:" || prefix == "sha256-") {
    for (const auto decode : {FromHex, FromBase64, FromBase64Url}) {
      auto digest = decode(text.substr(prefix.size()));
      if (digest && digest->size() == kDigestBytes) return digest;
    }
  }
  return Invalid(Quote(text) + " is not sha256: or sha256- followed by 32 bytes in hex or base64");
}

bool SecretsEqual(std::string_view left, std::string_view right) {
  return left.size() == right.size() && CRYPTO_memcmp(left.data(), right.data(), left.size()) == 0;
}

}  // namespace ans
