#include "certs/native.h"

#include <openssl/ec.h>
#include <openssl/x509v3.h>

#include <algorithm>

#include "base/text/strings.h"

namespace ans::certs::native {
namespace {

std::string Describe(GENERAL_NAME* name) {
  const Owned<BIO, BIO_free> out(BIO_new(BIO_s_mem()));
  GENERAL_NAME_print(out.get(), name);
  char* text = nullptr;
  const auto size = static_cast<std::size_t>(BIO_get_mem_data(out.get(), &text));
  return size == 0 ? "unknown" : std::string(text, size);
}

bool ReadCommonNames(const X509_NAME* subject, Names& names) {
  for (int i = -1; (i = X509_NAME_get_index_by_NID(subject, NID_commonName, i)) >= 0;) {
    unsigned char* utf8 = nullptr;
    const int size =
        ASN1_STRING_to_UTF8(&utf8, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, i)));
    if (size < 0) return false;
    std::string text(utf8, utf8 + size);
    OPENSSL_free(utf8);
    if (names.common_name.empty()) {
      names.common_name = std::move(text);
    } else {
      names.others.push_back("CN:" + text);
    }
  }
  return true;
}

}  // namespace

std::string Bytes(const ASN1_STRING* string) {
  if (string == nullptr) return {};
  const unsigned char* data = ASN1_STRING_get0_data(string);
  return {data, data + ASN1_STRING_length(string)};
}

NumberPtr ToNumber(std::string_view bytes) {
  return NumberPtr(BN_bin2bn(In(bytes), static_cast<int>(bytes.size()), nullptr));
}

std::string FromNumber(const BIGNUM* number, int size) {
  size = std::max(size, BN_num_bytes(number));
  std::string bytes(static_cast<std::size_t>(size), '\0');
  BN_bn2binpad(number, Out(bytes), size);
  return bytes;
}

const EVP_MD* DigestFor(KeyType type) {
  if (type == KeyType::kEd25519) return nullptr;
  return type == KeyType::kP384 ? EVP_sha384() : EVP_sha256();
}

int FieldSize(KeyType type) {
  if (type == KeyType::kP256) return 32;
  return type == KeyType::kP384 ? 48 : 0;
}

std::string SignatureToDer(std::string_view raw) {
  const Owned<ECDSA_SIG, ECDSA_SIG_free> signature(ECDSA_SIG_new());
  const std::size_t half = raw.size() / 2;
  if (!signature || ECDSA_SIG_set0(signature.get(), ToNumber(raw.substr(0, half)).release(),
                                   ToNumber(raw.substr(half)).release()) != 1) {
    return {};
  }
  return Encode(i2d_ECDSA_SIG, signature.get());
}

std::string SignatureToRaw(std::string_view der, KeyType type) {
  const auto signature = Decode<ECDSA_SIG_free>(d2i_ECDSA_SIG, der);
  if (!signature) return {};
  return FromNumber(ECDSA_SIG_get0_r(signature.get()), FieldSize(type)) +
         FromNumber(ECDSA_SIG_get0_s(signature.get()), FieldSize(type));
}

PreparedContext::Ptr PreparedContext::Copy(decltype(&EVP_DigestSignInit) init, KeyType type,
                                           EVP_PKEY* key) const {
  std::call_once(once_, [&] {
    Ptr context(EVP_MD_CTX_new());
    if (context && init(context.get(), nullptr, DigestFor(type), nullptr, key) == 1) {
      context_ = std::move(context);
    }
  });
  Ptr copy(EVP_MD_CTX_new());
  if (!context_ || !copy || EVP_MD_CTX_copy_ex(copy.get(), context_.get()) != 1) return nullptr;
  // Spares OpenSSL a second copy, which it would make to keep this one usable.
  EVP_MD_CTX_set_flags(copy.get(), EVP_MD_CTX_FLAG_FINALISE);
  return copy;
}

std::optional<Names> ReadNames(const X509_NAME* subject,
                               const STACK_OF(X509_EXTENSION) * extensions) {
  constexpr int kAbsent = -1;
  int found = kAbsent;
  const Owned<GENERAL_NAMES, GENERAL_NAMES_free> alternatives(static_cast<GENERAL_NAMES*>(
      X509V3_get_d2i(extensions, NID_subject_alt_name, &found, nullptr)));
  Names names;
  if ((!alternatives && found != kAbsent) || !ReadCommonNames(subject, names)) {
    ERR_clear_error();
    return std::nullopt;
  }
  for (int i = 0; i < sk_GENERAL_NAME_num(alternatives.get()); ++i) {
    GENERAL_NAME* name = sk_GENERAL_NAME_value(alternatives.get(), i);
    if (name->type == GEN_DNS) {
      names.dns.push_back(Lower(Bytes(name->d.dNSName)));
    } else if (name->type == GEN_URI) {
      names.uris.push_back(Bytes(name->d.uniformResourceIdentifier));
    } else {
      names.others.push_back(Describe(name));
    }
  }
  return names;
}

}  // namespace ans::certs::native
