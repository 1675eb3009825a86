#include <fmt/format.h>

#include <algorithm>

#include "base/text/strings.h"
#include "ca/rotation/plan.h"

namespace ans::ca {
namespace {

using Ids = std::vector<std::string>;

bool Has(const Ids& ids, const std::optional<std::string>& id) {
  return id && std::ranges::count(ids, *id) != 0;
}

std::vector<std::string> OfflineParentWarnings(const Hierarchy& hierarchy, const Issuer& issuer) {
  if (!issuer.parent_id || hierarchy.Get(*issuer.parent_id).key_id) return {};
  return {fmt::format("The key of {} is kept elsewhere: revoke serial {} on its CRL yourself.",
                      *issuer.parent_id, issuer.certificate.serial())};
}

// Whether a withdrawn intermediate can be replaced under its own parent.
bool Replaceable(const Hierarchy& hierarchy, const std::string& id, const Ids& lost, Time now) {
  const std::optional<std::string>& parent_id = hierarchy.Get(id).parent_id;
  return parent_id && !Has(lost, parent_id) && hierarchy.CanSignIntermediate(*parent_id, now);
}

Status Replace(Change& change, std::string& id, const Ids& lost) {
  const Hierarchy& hierarchy = change.hierarchy();
  if (Has(lost, id) && Replaceable(hierarchy, id, lost, change.now())) {
    id = ANS_TRY(change.AddIntermediate(hierarchy.Get(id).parent_id.value_or("")));
  }
  return {};
}

// Leaves the best issuer that remains at work, so that registrations go on if they can.
Status Regroup(Change& change, const Ids& lost) {
  Hierarchy& hierarchy = change.hierarchy();
  ANS_TRY(Replace(change, hierarchy.active_id, lost));
  if (hierarchy.next_id) ANS_TRY(Replace(change, *hierarchy.next_id, lost));
  if (hierarchy.previous_id) ANS_TRY(Replace(change, *hierarchy.previous_id, lost));

  const auto root_lost = [&](const std::string& id) { return Has(lost, hierarchy.RootOf(id).id); };
  if (hierarchy.next_id && Has(lost, hierarchy.next_id)) {
    const std::string root_id = hierarchy.RootOf(*hierarchy.next_id).id;
    change.Settle(hierarchy.active_id);
    // Through this cross-certificate, peers that trust only the old root would accept the thief.
    if (!hierarchy.Trusts(hierarchy.Get(root_id))) {
      change.DropCrossCertificate(root_id, Reason::kCaCompromise);
    }
  }
  if (Has(lost, hierarchy.active_id)) change.Switch();
  if (hierarchy.previous_id && root_lost(*hierarchy.previous_id)) {
    change.Settle(hierarchy.active_id);
  }
  if (!root_lost(hierarchy.active_id)) return {};

  // The previous root is still trusted, so it stays even if it now needs an import.
  if (hierarchy.previous_id) {
    change.Settle(std::string(*hierarchy.previous_id));
  } else {
    change.Settle(ANS_TRY(change.AddRootAndIntermediate()));
  }
  return {};
}

std::string Aftermath(const Situation& situation, const Ids& lost) {
  const Hierarchy& hierarchy = situation.hierarchy;
  const std::string& active_id = hierarchy.active_id;
  if (!Has(lost, active_id)) return fmt::format("Issuer {} stays at work.", active_id);
  if (Replaceable(hierarchy, active_id, lost, situation.now))
    return "A new intermediate takes over.";
  if (hierarchy.next_id && !Has(lost, hierarchy.next_id)) {
    return fmt::format("Issuer {} takes over.", *hierarchy.next_id);
  }
  if (!Has(lost, hierarchy.RootOf(active_id).id)) {
    return "Nothing is issued until another issuer is at work.";
  }
  if (hierarchy.previous_id && !Has(lost, hierarchy.RootOf(*hierarchy.previous_id).id)) {
    return fmt::format("Issuer {} takes over again.", *hierarchy.previous_id);
  }
  return "A new root and intermediate take over.";
}

}  // namespace

Result<const Issuer*> NamedIssuer(const Hierarchy& hierarchy, const std::string& id) {
  if (const Issuer* issuer = hierarchy.Find(id)) return issuer;
  return NotFound("issuer: there is none with the id " + Quote(id));
}

Result<Plan> PlanRevokeIntermediate(const Situation& situation, const std::string& issuer_id,
                                    Reason reason) {
  ANS_TRY(CheckFinal(reason));
  const Hierarchy& hierarchy = situation.hierarchy;
  const Issuer& issuer = *ANS_TRY(NamedIssuer(hierarchy, issuer_id));
  if (issuer.is_root()) {
    return Invalid("issuer: is a root, which leaves by a rotation or as compromised");
  }
  if (issuer.revoked_at) return Plan{fmt::format("Issuer {} is revoked already.", issuer_id)};
  const Ids family = hierarchy.Family(issuer_id);
  if (Has(family, hierarchy.active_id) || Has(family, hierarchy.next_id)) {
    return Fail(ErrorKind::kConflict, "ISSUER_AT_WORK",
                fmt::format("issuer {} is at work or next: replace it first, or report it as "
                            "compromised",
                            issuer_id));
  }
  return Plan{.summary = fmt::format("Intermediate {} is revoked.", issuer_id),
              .notice = "ca_intermediate_revoked",
              .apply =
                  [family, reason](Change& change) {
                    for (const std::string& id : family) change.Withdraw(id, reason);
                    return Regroup(change, family);
                  },
              .warnings = OfflineParentWarnings(hierarchy, issuer),
              .doomed = family,
              .reason = reason == Reason::kKeyCompromise ? Reason::kCaCompromise : reason};
}

Result<Plan> PlanCompromise(const Situation& situation, const std::string& issuer_id) {
  const Hierarchy& hierarchy = situation.hierarchy;
  const Issuer& issuer = *ANS_TRY(NamedIssuer(hierarchy, issuer_id));
  if (issuer.revoked_at) return Plan{fmt::format("Issuer {} is revoked already.", issuer_id)};

  // An offline CA may have been imported twice, before and after its certificate was renewed.
  Ids lost;
  for (const Issuer& other : hierarchy.issuers) {
    if (other.certificate.public_key() != issuer.certificate.public_key()) continue;
    const Ids family = hierarchy.Family(other.id);
    lost.insert(lost.end(), family.begin(), family.end());
  }
  Plan plan{.summary = fmt::format("Issuer {} is {}. {}", issuer_id,
                                   issuer.is_root() ? "a trusted root no more" : "revoked",
                                   Aftermath(situation, lost)),
            .notice = "ca_issuer_compromised",
            .warnings = OfflineParentWarnings(hierarchy, issuer),
            .doomed = lost,
            .reason = Reason::kCaCompromise,
            .needs_force = false};
  if (issuer.is_root()) {
    plan.warnings.emplace_back(
        "Peers trust this root until they update their bundle: tell them to, and stop handing "
        "out its fingerprint as the pin.");
  }
  // Whoever took the issuer's key may have taken the bundle's.
  plan.apply = [lost](Change& change) -> Status {
    for (const std::string& id : lost) change.Withdraw(id, Reason::kCaCompromise);
    ANS_TRY(Regroup(change, lost));
    return change.RollBundleKey(change.hierarchy().active_id);
  };
  return plan;
}

}  // namespace ans::ca
