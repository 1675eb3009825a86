#include "certs/custody/master_key.h"

#include "base/digest.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/native.h"

namespace ans::certs {
namespace {

constexpr std::size_t kKeySize = 32;
constexpr std::size_t kNonceSize = 12;
constexpr std::size_t kTagSize = 16;

// Transforms `data` in place. Encrypting fills `tag`; decrypting checks it.
bool Gcm(bool encrypt, std::string_view key, std::string_view nonce, std::string_view context,
         std::string& data, std::string& tag) {
  const Owned<EVP_CIPHER_CTX, EVP_CIPHER_CTX_free> owner(EVP_CIPHER_CTX_new());
  EVP_CIPHER_CTX* cipher = owner.get();
  int size = 0;
  const bool good =
      cipher != nullptr &&
      EVP_CipherInit_ex(cipher, EVP_aes_256_gcm(), nullptr, native::In(key), native::In(nonce),
                        encrypt ? 1 : 0) == 1 &&
      EVP_CipherUpdate(cipher, nullptr, &size, native::In(context),
                       static_cast<int>(context.size())) == 1 &&
      EVP_CipherUpdate(cipher, native::Out(data), &size, native::In(data),
                       static_cast<int>(data.size())) == 1 &&
      (encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_SET_TAG, kTagSize, tag.data()) == 1) &&
      EVP_CipherFinal_ex(cipher, native::Out(data) + size, &size) == 1 &&
      (!encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_GET_TAG, kTagSize, tag.data()) == 1);
  ERR_clear_error();
  return good;
}

}  // namespace

MasterKey MasterKey::Generate() { return MasterKey(RandomBytes(kKeySize)); }

Result<MasterKey> MasterKey::Parse(std::string_view text) {
  const std::string decoded = ANS_TRY(DecodeText(text));
  const std::string_view line = Trim(decoded);
  auto bytes = line.size() == 2 * kKeySize ? FromHex(line) : FromBase64(line);
  if (!bytes || bytes->size() != kKeySize) {
    return Invalid("a master key is 32 bytes in base64 or hex, as from `openssl rand -base64 32`");
  }
  return MasterKey(*std::move(bytes));
}

std::string MasterKey::text() const { return Base64(bytes_); }

std::string MasterKey::id() const {
  return Hex(HmacSha256(bytes_, "ans master key id").substr(0, 8));
}

Result<std::string> MasterKey::Wrap(std::string_view secret, std::string_view context) const {
  const std::string nonce = RandomBytes(kNonceSize);
  std::string data(secret);
  std::string tag(kTagSize, '\0');
  if (!Gcm(true, bytes_, nonce, context, data, tag)) return Internal("cannot wrap a key");
  return nonce + data + tag;
}

Result<std::string> MasterKey::Unwrap(std::string_view wrapped, std::string_view context) const {
  if (wrapped.size() >= kNonceSize + kTagSize) {
    std::string data(wrapped.substr(kNonceSize, wrapped.size() - kNonceSize - kTagSize));
    std::string tag(wrapped.substr(wrapped.size() - kTagSize));
    if (Gcm(false, bytes_, wrapped.substr(0, kNonceSize), context, data, tag)) return data;
  }
  return Internal("the wrapped key is damaged, or belongs to another row or master key");
}

}  // namespace ans::certs
