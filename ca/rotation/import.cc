#include <fmt/format.h>

#include <algorithm>

#include "base/text/strings.h"
#include "ca/rotation/plan.h"
#include "ca/x509/fitness.h"

namespace ans::ca {
namespace {

constexpr std::size_t kMaxChain = 8;

Failure Unfit(std::string message) {
  return Fail(ErrorKind::kInvalid, "ISSUER_UNFIT", std::move(message));
}

// From the issuer to a root. The files need not repeat a CA that we know.
Result<certs::Chain> BuildChain(const Hierarchy& hierarchy, const ImportFiles& files) {
  auto given = ANS_TRY(In("certificate", certs::ParseCertificates(files.certificate)));
  const certs::Certificate issuer = ANS_TRY(In("certificate", certs::OrderChain(given))).front();
  if (!files.chain.empty()) {
    const auto more = ANS_TRY(In("chain", certs::ParseCertificates(files.chain)));
    given.insert(given.end(), more.begin(), more.end());
  }
  for (const Issuer& known : hierarchy.issuers) given.push_back(known.certificate);

  certs::Chain chain = {issuer};
  while (!chain.back().IssuedBy(chain.back())) {
    const auto parent = std::ranges::find_if(
        given, [&](const certs::Certificate& other) { return chain.back().IssuedBy(other); });
    if (parent == given.end()) {
      return Unfit(
          fmt::format("chain: must reach a root, but has no certificate of {} that signed {}",
                      Quote(chain.back().issuer()), Quote(chain.back().subject())));
    }
    if (chain.size() == kMaxChain) {
      return Unfit(fmt::format("chain: reaches no root within {} certificates", kMaxChain));
    }
    chain.push_back(*parent);
  }
  return chain;
}

// Refuses a chain that would bring back a revoked key, or make two issuers of one key.
Status CheckAgainstKnown(const Hierarchy& hierarchy, const certs::Chain& chain) {
  for (const Issuer& known : hierarchy.issuers) {
    for (std::size_t i = 0; i < chain.size(); ++i) {
      if (chain[i].public_key() != known.certificate.public_key()) continue;
      if (known.revoked_at) {
        return Unfit(fmt::format("{} has the key of issuer {}, which is revoked",
                                 Quote(chain[i].subject()), known.id));
      }
      if (chain[i] != known.certificate && i == 0 && known.key_id) {
        return Unfit(fmt::format(
            "certificate: has the key of issuer {}; a new issuer needs its own", known.id));
      }
      if (chain[i] == known.certificate && hierarchy.RootOf(known.id).certificate != chain.back()) {
        return Unfit(fmt::format("chain: issuer {} is known under another root", known.id));
      }
    }
  }
  return {};
}

// None if we hold the key already.
Result<std::optional<certs::PrivateKey>> ReadKey(const Situation& situation,
                                                 const certs::Certificate& certificate,
                                                 const std::string& file) {
  const Issuer* known = situation.hierarchy.Find(Issuer::IdOf(certificate));
  if (file.empty()) {
    if ((known != nullptr && known->key_id) ||
        situation.requested_key == certificate.public_key()) {
      return std::nullopt;
    }
    return Unfit("key: is required, since the certificate does not answer the pending csr");
  }
  certs::PrivateKey key = ANS_TRY(In("key", certs::PrivateKey::Parse(file)));
  if (key.public_key() != certificate.public_key()) {
    return Unfit("key: does not match the certificate");
  }
  return key;
}

std::vector<std::string> Warnings(const Situation& situation, const certs::Chain& chain) {
  std::vector<std::string> warnings;
  for (const certs::Certificate& certificate : chain) {
    if (certificate.not_after() < situation.now + situation.options.certificate_lifetime) {
      warnings.push_back(fmt::format("{} expires at {}, which will cut certificates short.",
                                     Quote(certificate.subject()),
                                     FormatTime(certificate.not_after())));
    }
    if (HasNameConstraints(certificate)) {
      warnings.push_back(fmt::format("{} has name constraints: agents outside them are refused.",
                                     Quote(certificate.subject())));
    }
  }
  return warnings;
}

}  // namespace

Result<Plan> PlanImport(const Situation& situation, const ImportFiles& files) {
  const Hierarchy& hierarchy = situation.hierarchy;
  const certs::Chain chain = ANS_TRY(BuildChain(hierarchy, files));
  const auto key = ANS_TRY(ReadKey(situation, chain.front(), files.key));
  ANS_TRY(CheckAgainstKnown(hierarchy, chain));
  const std::string id = Issuer::IdOf(chain.front());
  if (id == hierarchy.next_id || id == hierarchy.active_id) {
    return Plan{fmt::format("Issuer {} has been imported already.", id)};
  }
  ANS_TRY(CheckFitToIssue(chain, situation.now));
  ANS_TRY(CheckNoRotation(hierarchy));

  Plan plan{.summary = fmt::format("Issuer {}, {}, is next.", id, Quote(chain.front().subject())),
            .notice = "ca_rotation_started",
            .apply = [chain, key](Change& change) -> Status {
              return change.Start(ANS_TRY(change.AddChain(chain, key)));
            },
            .warnings = Warnings(situation, chain)};
  if (chain.back() != hierarchy.RootOf(hierarchy.active_id).certificate) {
    plan.summary += fmt::format(" Root {} joins the trust bundle.", Issuer::IdOf(chain.back()));
    const auto more = CrossSigningWarnings(situation, static_cast<int>(chain.size()));
    plan.warnings.insert(plan.warnings.end(), more.begin(), more.end());
  }
  return plan;
}

}  // namespace ans::ca
