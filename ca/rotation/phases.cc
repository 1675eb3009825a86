#include <fmt/format.h>

#include <utility>

#include "ca/rotation/plan.h"

namespace ans::ca {
namespace {

Failure WrongPhase(std::string message) {
  return Fail(ErrorKind::kConflict, "WRONG_PHASE", std::move(message));
}

Status CheckCanIssue(const Situation& situation, const std::string& issuer_id) {
  if (situation.hierarchy.CanSign(issuer_id, situation.now)) return {};
  return Fail(
      ErrorKind::kConflict, "ISSUER_UNFIT",
      fmt::format("issuer {} is revoked or has expired, so it cannot take over", issuer_id));
}

// Ends the rotation with `kept` at work. The root of `dropped` leaves, unless they share it.
Plan PlanEnd(const Hierarchy& hierarchy, const std::string& kept, const std::string& dropped) {
  const std::string& root_id = hierarchy.RootOf(dropped).id;
  if (root_id == hierarchy.RootOf(kept).id) {
    return {.summary = fmt::format("The rotation ends with issuer {} at work.", kept)};
  }
  return {.summary = fmt::format("Root {} leaves the trust bundle, and issuer {} is at work.",
                                 root_id, kept),
          .doomed = hierarchy.Family(root_id)};
}

}  // namespace

Time SwitchTime(const Hierarchy& hierarchy, const Options& options) {
  const std::string next_id = hierarchy.next_id.value_or(hierarchy.active_id);
  const bool same_root = hierarchy.RootOf(next_id).id == hierarchy.RootOf(hierarchy.active_id).id;
  return same_root ? hierarchy.phase_since : hierarchy.phase_since + options.bundle_soak;
}

Status CheckNoRotation(const Hierarchy& hierarchy) {
  if (hierarchy.phase() == Phase::kStable) return {};
  return WrongPhase(fmt::format("a rotation is under way, in the phase \"{}\": finish or abort it",
                                PhaseName(hierarchy.phase())));
}

std::vector<std::string> CrossSigningWarnings(const Situation& situation, int depth) {
  const Issuer& root = situation.hierarchy.RootOf(situation.hierarchy.active_id);
  const std::string why = WhyNoCrossSigning(situation.hierarchy, root, depth, situation.now);
  if (why.empty()) return {};
  return {
      fmt::format("Root {} cannot cross-sign the new root, because {}. After the switch, peers "
                  "that have not updated their bundle will refuse new certificates.",
                  root.id, why)};
}

Result<Plan> PlanStart(const Situation& situation) {
  const Hierarchy& hierarchy = situation.hierarchy;
  if (hierarchy.next_id) {
    return Plan{fmt::format("The rotation to issuer {} has started already.", *hierarchy.next_id)};
  }
  ANS_TRY(CheckNoRotation(hierarchy));
  return Plan{.summary = fmt::format("A new root joins the trust bundle. Issuer {} stays at work.",
                                     hierarchy.active_id),
              .notice = "ca_rotation_started",
              .apply = [](Change& change) -> Status {
                return change.Start(ANS_TRY(change.AddRootAndIntermediate()));
              },
              .warnings = CrossSigningWarnings(situation, 2)};
}

Result<Plan> PlanSwitch(const Situation& situation) {
  const Hierarchy& hierarchy = situation.hierarchy;
  if (hierarchy.previous_id) {
    return Plan{fmt::format("Issuer {} has taken over already.", hierarchy.active_id)};
  }
  if (!hierarchy.next_id) return WrongPhase("no rotation has started, so no issuer is waiting");
  ANS_TRY(CheckCanIssue(situation, *hierarchy.next_id));

  Plan plan{.summary = fmt::format("Issuer {} takes over from {}, whose certificates stay good.",
                                   *hierarchy.next_id, hierarchy.active_id),
            .notice = "ca_rotation_switched",
            .apply = [](Change& change) {
              change.Switch();
              return Status();
            }};
  const Time allowed = SwitchTime(hierarchy, situation.options);
  if (situation.now >= allowed) return plan;
  if (!situation.force) {
    return Fail(ErrorKind::kConflict, "BUNDLE_TOO_NEW",
                fmt::format("peers get {} to fetch the new root: wait until {}, or use force",
                            FormatDuration(situation.options.bundle_soak), FormatTime(allowed)));
  }
  plan.warnings.emplace_back("Some peers may not have the new root yet.");
  return plan;
}

Result<Plan> PlanFinish(const Situation& situation) {
  const Hierarchy& hierarchy = situation.hierarchy;
  if (hierarchy.next_id) return WrongPhase("the new issuer has not taken over: switch first");
  if (!hierarchy.previous_id) return Plan{"No rotation is under way."};
  Plan plan = PlanEnd(hierarchy, hierarchy.active_id, *hierarchy.previous_id);
  plan.notice = "ca_rotation_finished";
  // The cross-certificate stays good, since agents go on presenting the chains that they hold.
  plan.apply = [kept = hierarchy.active_id](Change& change) {
    change.Settle(kept);
    return Status();
  };
  return plan;
}

Result<Plan> PlanAbort(const Situation& situation) {
  const Hierarchy& hierarchy = situation.hierarchy;
  if (hierarchy.phase() == Phase::kStable) return Plan{"No rotation is under way."};
  const std::string kept = hierarchy.previous_id.value_or(hierarchy.active_id);
  const std::string dropped = hierarchy.next_id.value_or(hierarchy.active_id);
  if (hierarchy.previous_id) ANS_TRY(CheckCanIssue(situation, kept));

  Plan plan = PlanEnd(hierarchy, kept, dropped);
  plan.notice = "ca_rotation_aborted";
  plan.apply = [kept, root_id = hierarchy.RootOf(dropped).id](Change& change) {
    change.Settle(kept);
    if (root_id != change.hierarchy().RootOf(kept).id) {
      change.DropCrossCertificate(root_id, Reason::kCessationOfOperation);
    }
    return Status();
  };
  return plan;
}

Result<Plan> PlanNewIntermediate(const Situation& situation,
                                 const std::optional<std::string>& replaced_id) {
  const Hierarchy& hierarchy = situation.hierarchy;
  if (replaced_id && ANS_TRY(NamedIssuer(hierarchy, *replaced_id))->id != hierarchy.active_id) {
    return Plan{fmt::format("Issuer {} is not at work: {} is.", *replaced_id, hierarchy.active_id)};
  }
  const std::string parent_id =
      hierarchy.Get(hierarchy.active_id).parent_id.value_or(hierarchy.active_id);
  if (!hierarchy.CanSignIntermediate(parent_id, situation.now)) {
    return Fail(ErrorKind::kConflict, "ISSUER_UNFIT",
                hierarchy.Get(parent_id).key_id
                    ? fmt::format("issuer {} has expired, or its path length allows no "
                                  "intermediate: rotate the root",
                                  parent_id)
                    : fmt::format("the key of issuer {} is kept elsewhere: make a csr, have it "
                                  "signed there, and import the certificate",
                                  parent_id));
  }
  return Plan{
      .summary = fmt::format("A new intermediate under {} takes over from {}, whose certificates "
                             "stay good.",
                             parent_id, hierarchy.active_id),
      .notice = "ca_intermediate_rotated",
      .apply = [parent_id](Change& change) -> Status {
        change.hierarchy().active_id = ANS_TRY(change.AddIntermediate(parent_id));
        return {};
      }};
}

}  // namespace ans::ca
