#pragma once
#include <openssl/asn1.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/x509.h>

#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "base/openssl.h"
#include "certs/key.h"
#include "certs/names.h"

// Small helpers for code that deals with OpenSSL.
namespace ans::certs::native {

using KeyPtr = Owned<EVP_PKEY, EVP_PKEY_free>;
using NumberPtr = Owned<BIGNUM, BN_clear_free>;

inline const unsigned char* In(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}
inline unsigned char* Out(std::string& bytes) {
  return reinterpret_cast<unsigned char*>(bytes.data());
}
// Empty for null.
std::string Bytes(const ASN1_STRING* string);

NumberPtr ToNumber(std::string_view bytes);
// Big-endian, padded with zeros to at least `size` bytes.
std::string FromNumber(const BIGNUM* number, int size = 0);

// Encode(i2d_X509, certificate). Empty on failure.
template <typename T>
std::string Encode(int (*encode)(const T*, unsigned char**), const T* object) {
  const int size = object == nullptr ? 0 : encode(object, nullptr);
  if (size <= 0) return {};
  std::string der(static_cast<std::size_t>(size), '\0');
  unsigned char* out = Out(der);
  encode(object, &out);
  return der;
}

// Decode<X509_free>(d2i_X509, der). Null unless all of `der` was used.
template <auto Free, typename T>
Owned<T, Free> Decode(T* (*decode)(T**, const unsigned char**, long), std::string_view der) {
  const unsigned char* in = In(der);
  Owned<T, Free> object(decode(nullptr, &in, static_cast<long>(der.size())));
  ERR_clear_error();
  if (in != In(der) + der.size()) object.reset();
  return object;
}

// The digest that a key signs with; null for Ed25519, which needs none.
const EVP_MD* DigestFor(KeyType type);
// The bytes in one coordinate of a curve, and in r or s; 0 for a key that is not ECDSA.
int FieldSize(KeyType type);
inline Failure SigningFailure() { return Internal("cannot sign: " + TakeOpenSslError()); }

// Between the two forms of an ECDSA signature. Empty if malformed.
std::string SignatureToDer(std::string_view raw);
std::string SignatureToRaw(std::string_view der, KeyType type);

// Setting up a signature looks algorithms up under a global lock, so it is done once a key.
class PreparedContext {
 public:
  using Ptr = Owned<EVP_MD_CTX, EVP_MD_CTX_free>;
  // A copy for one use, or null. `init` is EVP_DigestSignInit or EVP_DigestVerifyInit.
  Ptr Copy(decltype(&EVP_DigestSignInit) init, KeyType type, EVP_PKEY* key) const;

 private:
  mutable std::once_flag once_;
  mutable Ptr context_;
};

// Nullopt if the alternative names are malformed or given twice.
std::optional<Names> ReadNames(const X509_NAME* subject,
                               const STACK_OF(X509_EXTENSION) * extensions);

}  // namespace ans::certs::native
