#include "ca/rotation/change.h"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <ranges>
#include <utility>

#include "base/text/encoding.h"
#include "ca/bundle/bundle.h"
#include "ca/x509/der.h"
#include "ca/x509/profile.h"

namespace ans::ca {

std::string WhyNoCrossSigning(const Hierarchy& hierarchy, const Issuer& signer, int depth,
                              Time now) {
  if (!signer.key_id) return "its key is kept elsewhere";
  if (!hierarchy.CanSign(signer.id, now)) return "it has expired";
  if (signer.path_length().value_or(depth) < depth) return "its path length is too short";
  return "";
}

Result<std::string> Change::AddRootAndIntermediate() {
  const certs::StoredKey key = ANS_TRY(context_.keys.Create(tx_, certs::KeyPurpose::kRoot));
  const std::string content = RootContent(
      context_.options, NewTerms(now_, context_.options.root_lifetime), key.signer->public_key());
  const auto root =
      ANS_TRY(certs::Certificate::FromDer(ANS_TRY(der::Signed(*key.signer, content))));
  const std::string id = Issuer::IdOf(root);
  hierarchy_.issuers.push_back({.id = id, .certificate = root, .key_id = key.id});
  return AddIntermediate(id);
}

Result<std::string> Change::AddIntermediate(const std::string& parent_id) {
  const certs::StoredKey key = ANS_TRY(context_.keys.Create(tx_, certs::KeyPurpose::kIntermediate));
  const Issuer& parent = hierarchy_.Get(parent_id);
  const Terms terms =
      NewTerms(now_, context_.options.intermediate_lifetime, hierarchy_.Expiry(parent_id));
  const certs::Certificate certificate = ANS_TRY(SignUnder(
      parent, IntermediateContent(context_.options, terms, parent, key.signer->public_key())));
  std::string id = Issuer::IdOf(certificate);
  hierarchy_.issuers.push_back(
      {.id = id, .certificate = certificate, .parent_id = parent_id, .key_id = key.id});
  return id;
}

Result<std::string> Change::AddChain(const certs::Chain& chain,
                                     const std::optional<certs::PrivateKey>& key) {
  std::optional<std::string> parent_id;
  for (const certs::Certificate& certificate : chain | std::views::reverse) {
    const std::string id = Issuer::IdOf(certificate);
    if (hierarchy_.Find(id) == nullptr) {
      hierarchy_.issuers.push_back({.id = id, .certificate = certificate, .parent_id = parent_id});
      if (parent_id && hierarchy_.Get(*parent_id).key_id) Record(certificate, *parent_id);
    }
    parent_id = id;
  }

  Issuer& issuer = Edit(Issuer::IdOf(chain.front()));
  if (issuer.key_id) return issuer.id;
  if (key) {
    const auto purpose =
        issuer.is_root() ? certs::KeyPurpose::kRoot : certs::KeyPurpose::kIntermediate;
    issuer.key_id = ANS_TRY(context_.keys.Import(tx_, purpose, *key)).id;
  } else {
    issuer.key_id = std::exchange(hierarchy_.csr_key_id, std::nullopt);
  }
  return issuer.id;
}

Status Change::Start(const std::string& issuer_id) {
  ANS_TRY(CrossSign(issuer_id));
  hierarchy_.next_id = issuer_id;
  hierarchy_.phase_since = now_;
  return RollBundleKey(issuer_id);
}

void Change::Switch() {
  if (!hierarchy_.next_id) return;
  hierarchy_.previous_id = std::exchange(hierarchy_.active_id, *hierarchy_.next_id);
  hierarchy_.next_id.reset();
  hierarchy_.phase_since = now_;
}

void Change::Settle(const std::string& issuer_id) {
  hierarchy_.active_id = issuer_id;
  hierarchy_.next_id.reset();
  hierarchy_.previous_id.reset();
  hierarchy_.phase_since = now_;
}

Status Change::RollBundleKey(const std::string& issuer_id) {
  const certs::StoredKey key = ANS_TRY(context_.keys.Create(tx_, certs::KeyPurpose::kBundle));
  certs::SignerPtr previous;
  if (!hierarchy_.bundle_key_id.empty()) {
    previous = ANS_TRY(context_.keys.Load(tx_, hierarchy_.bundle_key_id));
  }
  Json keys = ANS_TRY(ParseJson(hierarchy_.bundle_keys));
  const Issuer& root = hierarchy_.RootOf(issuer_id);
  if (root.key_id) {
    const certs::SignerPtr signer = ANS_TRY(context_.SignerOf(tx_, root));
    const EndorsingRoot endorser{root.certificate, *signer};
    ANS_TRY(AppendBundleKey(keys, key.signer->public_key(), previous.get(), &endorser));
  } else {
    ANS_TRY(AppendBundleKey(keys, key.signer->public_key(), previous.get(), nullptr));
  }
  hierarchy_.bundle_key_id = key.id;
  hierarchy_.bundle_keys = DumpJson(keys);
  return {};
}

void Change::Withdraw(const std::string& issuer_id, Reason reason) {
  Issuer& issuer = Edit(issuer_id);
  if (issuer.revoked_at) return;
  issuer.revoked_at = now_;
  if (issuer.parent_id && hierarchy_.Get(*issuer.parent_id).key_id) {
    revoker_.RevokeRows(tx_, {Record(issuer.certificate, *issuer.parent_id)}, reason);
  }
  DropCrossCertificate(issuer_id, reason);
}

void Change::DropCrossCertificate(const std::string& root_id, Reason reason) {
  Issuer& root = Edit(root_id);
  if (!root.cross_certificate || !root.cross_issuer_id) return;
  revoker_.RevokeRows(tx_, {Record(*root.cross_certificate, *root.cross_issuer_id)}, reason);
  root.cross_certificate.reset();
  root.cross_issuer_id.reset();
}

Issuer& Change::Edit(std::string_view id) {
  return *std::ranges::find(hierarchy_.issuers, id, &Issuer::id);
}

Result<certs::Certificate> Change::SignUnder(const Issuer& issuer, std::string_view content) {
  const certs::SignerPtr signer = ANS_TRY(context_.SignerOf(tx_, issuer));
  certs::Certificate certificate =
      ANS_TRY(certs::Certificate::FromDer(ANS_TRY(der::Signed(*signer, content))));
  if (!certificate.IssuedBy(issuer.certificate)) {
    return Internal("the key of issuer " + issuer.id + " made a signature that does not verify");
  }
  Record(certificate, issuer.id);
  return certificate;
}

Status Change::CrossSign(const std::string& issuer_id) {
  const Issuer& old_root = hierarchy_.RootOf(hierarchy_.active_id);
  const Issuer& root = hierarchy_.RootOf(issuer_id);
  const int depth = static_cast<int>(hierarchy_.Path(issuer_id).size());
  if (root.certificate.public_key() == old_root.certificate.public_key() ||
      !WhyNoCrossSigning(hierarchy_, old_root, depth, now_).empty()) {
    return {};
  }
  // A root that comes back keeps one cross-certificate, so that a compromise revokes them all.
  DropCrossCertificate(root.id, Reason::kSuperseded);
  const Terms terms =
      NewTerms(now_, context_.options.intermediate_lifetime,
               std::min(hierarchy_.Expiry(old_root.id), hierarchy_.Expiry(root.id)));
  Edit(root.id).cross_certificate =
      ANS_TRY(SignUnder(old_root, CrossContent(context_.options, terms, old_root, root)));
  Edit(root.id).cross_issuer_id = old_root.id;
  return {};
}

std::int64_t Change::Record(const certs::Certificate& certificate, const std::string& issuer_id) {
  const std::string serial = FromHex(certificate.serial()).value_or("");
  return tx_
      .One(
          "INSERT INTO ca_certificates (serial, issuer_id, not_before, not_after, certificate)"
          " VALUES ($1, $2, $3, $4, $5) ON CONFLICT (serial, issuer_id)"
          " DO UPDATE SET serial = $1 RETURNING id",
          {db::Bytes{serial}, issuer_id, certificate.not_before(), certificate.not_after(),
           db::Bytes{certificate.der()}})[0]
      .integer();
}

}  // namespace ans::ca
