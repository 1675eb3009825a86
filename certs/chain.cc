#include "certs/chain.h"

#include <fmt/format.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <deque>
#include <set>

#include "base/text/strings.h"
#include "certs/native.h"
#include "certs/pem.h"

namespace ans::certs {
namespace {

constexpr std::size_t kLongestChain = 16;
// CAs that all certify each other make a great many paths.
constexpr int kMostPathsTried = 64;

Failure BadChain(std::string message, std::string code = "INVALID_CERTIFICATE") {
  ERR_clear_error();
  return Fail(ErrorKind::kInvalid, std::move(code), std::move(message));
}

std::string SubjectOf(const Certificate& certificate) {
  const std::string subject = certificate.subject();
  const auto& dns = certificate.names().dns;
  return "the certificate for " + Quote(subject.empty() && !dns.empty() ? dns.front() : subject);
}

Failure WrongHost(const Certificate& leaf, std::string_view host) {
  return BadChain(fmt::format("{} does not name {}", SubjectOf(leaf), Quote(host)),
                  "CERTIFICATE_WRONG_HOST");
}

Result<std::vector<Certificate>> ParseAtMost(std::string_view file, std::size_t limit) {
  const auto blocks = ReadPem(file, {"CERTIFICATE", "X509 CERTIFICATE"});
  if (!blocks) return BadChain(blocks.error().message);
  std::vector<Certificate> certificates;
  std::set<std::string_view> seen;
  for (std::size_t i = 0; i < blocks->size(); ++i) {
    const std::string& der = (*blocks)[i];
    if (!seen.insert(der).second) continue;
    if (seen.size() > limit) return BadChain(fmt::format("more than {} certificates", limit));
    certificates.push_back(
        ANS_TRY(In(fmt::format("certificate {}", i + 1), Certificate::FromDer(der))));
  }
  return certificates;
}

Failure Explain(X509_STORE_CTX* context) {
  const int error = X509_STORE_CTX_get_error(context);
  const auto culprit = Certificate::FromNative(X509_STORE_CTX_get_current_cert(context));
  if (culprit && error == X509_V_ERR_CERT_HAS_EXPIRED) {
    return BadChain(SubjectOf(*culprit) + " expired at " + FormatTime(culprit->not_after()),
                    "CERTIFICATE_EXPIRED");
  }
  if (culprit && error == X509_V_ERR_CERT_NOT_YET_VALID) {
    return BadChain(
        SubjectOf(*culprit) + " is not valid until " + FormatTime(culprit->not_before()),
        "CERTIFICATE_NOT_YET_VALID");
  }
  return BadChain(fmt::format("{} is not trusted: {}", culprit ? SubjectOf(*culprit) : "the chain",
                              X509_verify_cert_error_string(error)),
                  "CERTIFICATE_UNTRUSTED");
}

// Parsing is slow, so the caller's own values are used where they can be.
Result<Chain> PathOf(X509_STORE_CTX* context, const std::vector<const Chain*>& known) {
  Chain path;
  const STACK_OF(X509)* found = X509_STORE_CTX_get0_chain(context);
  for (int i = 0; i < sk_X509_num(found); ++i) {
    X509* link = sk_X509_value(found, i);
    std::optional<Certificate> value;
    for (const Chain* certificates : known) {
      const auto same = std::ranges::find(*certificates, link, &Certificate::native);
      if (same != certificates->end()) value = *same;
    }
    path.push_back(value ? *value : ANS_TRY(Certificate::FromNative(link)));
  }
  return path;
}

void FreeList(STACK_OF(X509) * list) { sk_X509_free(list); }

}  // namespace

Result<std::vector<Certificate>> ParseCertificates(std::string_view file) {
  return ParseAtMost(file, std::string::npos);
}

Result<Chain> OrderChain(const std::vector<Certificate>& certificates) {
  std::vector<Certificate> rest;
  for (const Certificate& certificate : certificates) {
    if (std::ranges::find(rest, certificate) == rest.end()) rest.push_back(certificate);
    if (rest.size() > kLongestChain) {
      return BadChain(fmt::format("more than {} certificates", kLongestChain));
    }
  }
  auto next = std::ranges::find_if(rest, [&](const Certificate& candidate) {
    return std::ranges::none_of(rest, [&](const Certificate& other) {
      return other != candidate && other.IssuedBy(candidate);
    });
  });
  if (next == rest.end()) return BadChain("the chain has no leaf certificate");
  Chain chain;
  while (next != rest.end()) {
    chain.push_back(*next);
    rest.erase(next);
    // A self-signed root goes before its cross-signed twin, from which there is no way back.
    const auto issuer = [&](const Certificate& other) { return chain.back().IssuedBy(other); };
    next = std::ranges::find_if(rest, issuer);
    if (next != rest.end() && std::count_if(next, rest.end(), issuer) > 1) {
      const auto root = std::find_if(next, rest.end(), [&](const Certificate& other) {
        return issuer(other) && other.IssuedBy(other);
      });
      if (root != rest.end()) next = root;
    }
  }
  if (!rest.empty()) {
    return BadChain(fmt::format("{} is no part of the chain of {}", SubjectOf(rest.front()),
                                SubjectOf(chain.front())));
  }
  return chain;
}

Result<Chain> ParseChain(std::string_view file) {
  return OrderChain(ANS_TRY(ParseAtMost(file, kLongestChain)));
}

Result<Chain> ParseBundle(std::string_view file) {
  Chain bundle = ANS_TRY(ParseAtMost(file, kLongestChain));
  if (auto chain = OrderChain(bundle)) return chain;
  std::ranges::stable_partition(bundle, [](const Certificate& one) { return !one.is_ca(); });
  return bundle;
}

std::string ChainPem(const std::vector<Certificate>& certificates) {
  std::string pem;
  for (const Certificate& certificate : certificates) pem += certificate.pem();
  return pem;
}

Roots::Roots() : store_(X509_STORE_new(), X509_STORE_free) {
  X509_STORE_set_flags(store_.get(), X509_V_FLAG_PARTIAL_CHAIN);
}

Result<Roots> Roots::Of(const std::vector<Certificate>& anchors) {
  Roots roots;
  for (const Certificate& anchor : anchors) {
    if (X509_STORE_add_cert(roots.native(), anchor.native()) != 1) {
      return Internal("cannot add a trust anchor: " + TakeOpenSslError());
    }
  }
  roots.anchors_ = std::make_shared<const Chain>(anchors);
  return roots;
}

Result<Roots> Roots::Parse(std::string_view file) { return Of(ANS_TRY(ParseCertificates(file))); }

Result<Roots> Roots::System() {
  Roots roots = ANS_TRY(Of({}));
  if (X509_STORE_set_default_paths(roots.native()) != 1) {
    return Internal("cannot read the system's trust anchors: " + TakeOpenSslError());
  }
  return roots;
}

Result<Chain> Roots::Verify(const Chain& chain, Time at, Usage usage, std::string_view host) const {
  if (chain.empty()) return BadChain("there is no certificate", "CERTIFICATE_UNTRUSTED");
  const Owned<STACK_OF(X509), FreeList> untrusted(sk_X509_new_null());
  for (const Certificate& link : chain) sk_X509_push(untrusted.get(), link.native());
  const Owned<X509_STORE_CTX, X509_STORE_CTX_free> context(X509_STORE_CTX_new());
  if (!context ||
      X509_STORE_CTX_init(context.get(), native(), chain.front().native(), untrusted.get()) != 1) {
    return Internal("cannot verify a chain: " + TakeOpenSslError());
  }
  X509_VERIFY_PARAM* settings = X509_STORE_CTX_get0_param(context.get());
  X509_VERIFY_PARAM_set_time(settings, UnixSeconds(at));
  X509_VERIFY_PARAM_set_auth_level(settings, 2);  // no SHA-1, and no RSA under 2048 bits
  if (usage != Usage::kAny) {
    X509_VERIFY_PARAM_set_purpose(
        settings, usage == Usage::kServer ? X509_PURPOSE_SSL_SERVER : X509_PURPOSE_SSL_CLIENT);
  }
  if (X509_verify_cert(context.get()) != 1) return Explain(context.get());
  if (!host.empty() && !chain.front().Covers(host)) return WrongHost(chain.front(), host);
  return PathOf(context.get(), {&chain, anchors_.get()});
}

Result<Chain> Roots::SelectChain(const Chain& bundle, Time at, Usage usage,
                                 std::string_view host) const {
  if (bundle.empty()) return Verify(bundle, at, usage, host);
  // One unbroken chain is kept up to its root: its end may be for clients that have other anchors.
  if (auto whole = OrderChain(bundle)) {
    const auto root =
        std::ranges::find_if(*whole, [](const auto& one) { return one.IssuedBy(one); });
    if (root != whole->end()) whole->erase(root + 1, whole->end());
    if (Verify(*whole, at, usage, host)) return whole;
  }

  const auto among = [](const Chain& chain, const Certificate& one) {
    return std::ranges::find(chain, one) != chain.end();
  };
  std::deque<Chain> paths;  // shortest first
  for (const Certificate& leaf : bundle) {
    if (leaf.Covers(host)) paths.push_back({leaf});
  }
  if (paths.empty()) return WrongHost(bundle.front(), host);
  Chain blamed = paths.front();
  for (int tried = 0; tried < kMostPathsTried && !paths.empty(); ++tried, paths.pop_front()) {
    const Chain& path = paths.front();
    if (auto verified = Verify(path, at, usage, host)) {
      std::erase_if(*verified, [&](const Certificate& link) { return !among(bundle, link); });
      return verified;
    }
    if (path.front() == blamed.front()) blamed = path;
    for (const Certificate& issuer : bundle) {
      if (std::ssize(paths) > kMostPathsTried || among(path, issuer)) continue;
      if (path.back().IssuedBy(issuer)) paths.emplace_back(path).push_back(issuer);
    }
  }
  ANS_TRY(Verify(blamed, at, usage, host));
  return blamed;
}

}  // namespace ans::certs
