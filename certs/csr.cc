#include "certs/csr.h"

#include <fmt/format.h>
#include <openssl/x509v3.h>

#include "base/text/strings.h"
#include "certs/native.h"
#include "certs/pem.h"
#include "certs/recent.h"

namespace ans::certs {
namespace {

void FreeExtensions(STACK_OF(X509_EXTENSION) * extensions) {
  sk_X509_EXTENSION_pop_free(extensions, X509_EXTENSION_free);
}
using Extensions = Owned<STACK_OF(X509_EXTENSION), FreeExtensions>;

Failure BadCsr(std::string message) {
  ERR_clear_error();
  return Fail(ErrorKind::kInvalid, "INVALID_CSR", std::move(message));
}

bool AddNames(GENERAL_NAMES* list, int type, const std::vector<std::string>& values) {
  for (const std::string& value : values) {
    GENERAL_NAME* name = a2i_GENERAL_NAME(nullptr, nullptr, nullptr, type, value.c_str(), 0);
    if (name == nullptr || sk_GENERAL_NAME_push(list, name) <= 0) return false;
  }
  return true;
}

bool SetNames(X509_REQ* request, const Names& names) {
  const std::string& common_name = names.common_name;
  const bool has_subject = !common_name.empty() && common_name.size() <= ub_common_name;
  if (has_subject && X509_NAME_add_entry_by_NID(X509_REQ_get_subject_name(request), NID_commonName,
                                                MBSTRING_UTF8, native::In(common_name),
                                                static_cast<int>(common_name.size()), -1, 0) != 1) {
    return false;
  }
  if (names.dns.empty() && names.uris.empty()) return true;
  const Owned<GENERAL_NAMES, GENERAL_NAMES_free> list(GENERAL_NAMES_new());
  if (!AddNames(list.get(), GEN_DNS, names.dns) || !AddNames(list.get(), GEN_URI, names.uris)) {
    return false;
  }
  STACK_OF(X509_EXTENSION)* added = nullptr;
  X509V3_add1_i2d(&added, NID_subject_alt_name, list.get(), has_subject ? 0 : 1, 0);
  const Extensions extensions(added);
  return extensions && X509_REQ_add_extensions(request, extensions.get()) == 1;
}

bool LooksLikeHost(std::string_view name) {
  return name.contains('.') && name.find_first_of(" :/@") == std::string_view::npos;
}

Status CheckCommon(const Csr& csr, std::string_view host) {
  ANS_TRY(csr.public_key().CheckStrength());
  for (const std::string& name : csr.names().dns) {
    if (name != host) {
      return BadCsr(fmt::format("the CSR names {}, but may name only {}", Quote(name), host));
    }
  }
  if (!csr.names().others.empty()) {
    return BadCsr(fmt::format("the CSR has the name {}, which cannot be certified",
                              Quote(csr.names().others.front())));
  }
  return {};
}

Status CheckCommonName(const std::string& name, std::string_view host) {
  if (name.empty() || EqualsIgnoreCase(name, host)) return {};
  return BadCsr(
      fmt::format("the CSR's common name is {}, but must be {} or absent", Quote(name), host));
}

}  // namespace

struct Csr::State {
  std::string der;
  PublicKey public_key;
  Names names;
};

Result<Csr> Csr::Parse(std::string_view file) {
  const auto der = ReadOnePem(file, {"CERTIFICATE REQUEST", "NEW CERTIFICATE REQUEST"});
  if (!der) return BadCsr(der.error().message);
  return ParseOnce<Csr>(*der, [&]() -> Result<Csr> {
    const auto request = native::Decode<X509_REQ_free>(d2i_X509_REQ, *der);
    if (!request) return BadCsr("not a PKCS#10 certificate request");
    auto key = PublicKey::FromNative(X509_REQ_get_X509_PUBKEY(request.get()));
    if (!key) return BadCsr(key.error().message);
    const Extensions extensions(X509_REQ_get_extensions(request.get()));
    const bool unreadable = !extensions && ERR_peek_error() != 0;
    auto names = native::ReadNames(X509_REQ_get_subject_name(request.get()), extensions.get());
    if (unreadable || !names) return BadCsr("the CSR's names or extensions are malformed");
    if (X509_REQ_verify(request.get(), key->native()) != 1) {
      return BadCsr("the CSR's signature does not match its key");
    }
    return Csr(std::make_shared<State>(State{*der, *std::move(key), *std::move(names)}));
  });
}

Result<Csr> Csr::Create(const PrivateKey& key, const Names& names) {
  if (!names.others.empty()) return BadCsr("a CSR can be made only for DNS names and URIs");
  const Owned<X509_REQ, X509_REQ_free> request(X509_REQ_new());
  if (!request || !SetNames(request.get(), names) ||
      X509_REQ_set_pubkey(request.get(), key.native()) != 1 ||
      X509_REQ_sign(request.get(), key.native(), native::DigestFor(key.public_key().type())) <= 0) {
    return BadCsr("cannot make the CSR: " + TakeOpenSslError());
  }
  return Parse(native::Encode(i2d_X509_REQ, request.get()));
}

const std::string& Csr::der() const { return state_->der; }
std::string Csr::pem() const { return WritePem("CERTIFICATE REQUEST", der()); }
const PublicKey& Csr::public_key() const { return state_->public_key; }
const Names& Csr::names() const { return state_->names; }

Status Csr::CheckForServer(std::string_view host) const {
  ANS_TRY(CheckCommon(*this, host));
  if (names().dns.empty()) {
    return BadCsr(fmt::format("the CSR needs the subject alternative name DNS:{}", host));
  }
  for (const std::string& uri : names().uris) {
    // ans-cli puts the agent's name in every CSR. Whether to ignore it is for the CA to say.
    if (uri.starts_with("ans://v") && Lower(uri).ends_with(fmt::format(".{}", host))) continue;
    return BadCsr(
        fmt::format("the CSR has the URI {}, which a public CA cannot certify", Quote(uri)));
  }
  return CheckCommonName(names().common_name, host);
}

Status Csr::CheckForIdentity(std::string_view host) const {
  ANS_TRY(CheckCommon(*this, host));
  if (!LooksLikeHost(names().common_name)) return {};
  return CheckCommonName(names().common_name, host);
}

}  // namespace ans::certs
