#include "ca/rotation/rotator.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/report.h"
#include "ca/x509/der.h"
#include "ca/x509/profile.h"
#include "certs/pem.h"

namespace ans::ca {
namespace {

constexpr std::size_t kMaxInRefusal = 20;
constexpr std::size_t kMaxInAnswer = 1000;

db::Rows LiveCertificates(db::Tx& tx, const std::vector<std::string>& issuer_ids, Time now) {
  return tx.Query(fmt::format("SELECT id, serial, owner, host, not_after FROM ca_certificates"
                              " WHERE issuer_id = ANY($2) AND {} ORDER BY not_after DESC",
                              kIsLive),
                  {now, issuer_ids});
}

Failure RefuseWhileLive(const db::Rows& live) {
  std::vector<std::string> names;
  for (std::size_t i = 0; i < std::min(live.size(), kMaxInRefusal); ++i) {
    names.push_back(fmt::format("{} ({})", live[i]["host"].text(), Hex(live[i]["serial"].bytes())));
  }
  if (live.size() > names.size())
    names.push_back(fmt::format("{} more", live.size() - names.size()));
  return Fail(ErrorKind::kConflict, "LIVE_CERTIFICATES",
              fmt::format("live certificates depend on it, the last until {}: {}. Renew them, or "
                          "use force to revoke them",
                          FormatTime(live.front()["not_after"].time()), Join(names, ", ")));
}

Json Fingerprint(const Issuer& issuer) { return FormatDigest(issuer.certificate.fingerprint()); }

// All that a reader of the log needs in order to follow what is trusted.
Json NoticeData(const Hierarchy& before, const Hierarchy& after) {
  Json data = {{"phase", PhaseName(after.phase())},
               {"active_issuer", Fingerprint(after.Get(after.active_id))},
               {"trusted_roots", Json::array()},
               {"revoked_issuers", Json::array()}};
  if (after.next_id) data["next_issuer"] = Fingerprint(after.Get(*after.next_id));
  for (const Issuer* root : after.TrustedRoots())
    data["trusted_roots"].push_back(Fingerprint(*root));
  for (const Issuer& issuer : before.issuers) {
    if (!issuer.revoked_at && after.Get(issuer.id).revoked_at) {
      data["revoked_issuers"].push_back(Fingerprint(issuer));
    }
  }
  return data;
}

Json StepAnswer(Json status, const Plan& plan, bool changes, bool dry_run, const db::Rows& doomed) {
  std::string summary = plan.summary;
  if (!doomed.empty()) summary += fmt::format(" Live certificates revoked: {}.", doomed.size());
  if (dry_run && changes) {
    summary = "Dry run, so nothing has changed. Otherwise: " + summary;
    status["next_step"] = "Repeat this step without the dry run.";
  }
  Json listed = Json::array();
  for (std::size_t i = 0; i < std::min(doomed.size(), kMaxInAnswer); ++i) {
    listed.push_back({{"serial", Hex(doomed[i]["serial"].bytes())},
                      {"host", doomed[i]["host"].text()},
                      {"registration_id", doomed[i]["owner"].text()}});
  }
  for (const std::string& warning : plan.warnings) status["warnings"].push_back(warning);
  status.update(Json{{"summary", summary},
                     {"dry_run", dry_run},
                     {"changed", changes && !dry_run},
                     {"revoked_count", doomed.size()},
                     {"revoked", std::move(listed)}});
  return status;
}

}  // namespace

Status Rotator::Initialize() {
  return context_.database.Transact([&](db::Tx& tx) -> Status {
    if (HierarchyStore::Exists(tx)) return {};
    HierarchyStore::LockForChange(tx);
    if (HierarchyStore::Exists(tx)) return {};
    Change change(context_, revoker_, tx, Hierarchy{}, context_.clock.Now());
    const std::string issuer_id = ANS_TRY(change.AddRootAndIntermediate());
    change.Settle(issuer_id);
    ANS_TRY(change.RollBundleKey(issuer_id));
    Publish(tx, change.hierarchy());
    return {};
  });
}

Result<Json> Rotator::Run(const Planner& planner, StepOptions options,
                          const RevocationHook& on_revoked) {
  Plan plan;
  db::Rows doomed;
  ANS_TRY(context_.database.Transact([&](db::Tx& tx) -> Status {
    if (!options.dry_run) HierarchyStore::LockForChange(tx);
    const auto hierarchy = ANS_TRY(context_.hierarchy.Read(tx));
    Situation situation{*hierarchy, context_.options, context_.clock.Now(), options.force};
    if (hierarchy->csr_key_id) {
      situation.requested_key = ANS_TRY(context_.keys.PublicKeyOf(tx, *hierarchy->csr_key_id));
    }
    plan = ANS_TRY(planner(situation));
    doomed = LiveCertificates(tx, plan.doomed, situation.now);
    if (!doomed.empty() && plan.needs_force && !options.force) return RefuseWhileLive(doomed);
    if (options.dry_run || !plan.apply) return {};
    return Apply(tx, situation, plan, doomed, on_revoked);
  }));
  // Counting certificates can be slow, so it waits until issuance has resumed.
  return StepAnswer(ANS_TRY(StatusReport(context_)), plan, plan.apply != nullptr, options.dry_run,
                    doomed);
}

Result<Json> Rotator::MakeCsr(bool dry_run) {
  bool made = false;
  const auto request = ANS_TRY(context_.database.Transact([&](db::Tx& tx) -> Result<std::string> {
    HierarchyStore::LockForChange(tx);
    Hierarchy hierarchy = *ANS_TRY(context_.hierarchy.Read(tx));
    made = !hierarchy.csr_key_id;
    if (!hierarchy.csr_key_id) {
      if (dry_run) return "";
      hierarchy.csr_key_id = ANS_TRY(context_.keys.Create(tx, certs::KeyPurpose::kIntermediate)).id;
      HierarchyStore::Save(tx, hierarchy);
    }
    const certs::SignerPtr signer = ANS_TRY(context_.keys.Load(tx, *hierarchy.csr_key_id));
    return der::Signed(*signer, IntermediateRequestContent(context_.options, signer->public_key()));
  }));
  const Plan plan{made ? "A key for a new intermediate is made, and waits for its certificate."
                       : "The key made earlier still waits for its certificate."};

  Json answer = StepAnswer(ANS_TRY(StatusReport(context_)), plan, made, dry_run, {});
  if (!request.empty()) {
    answer["csr"] = certs::WritePem("CERTIFICATE REQUEST", request);
    answer["next_step"] =
        "Have your root sign the request with the extensions that it asks for, then run `ansctl "
        "admin ca import --cert FILE --chain FILE`.";
  }
  return answer;
}

Status Rotator::Apply(db::Tx& tx, const Situation& situation, const Plan& plan,
                      const db::Rows& doomed, const RevocationHook& on_revoked) {
  // The hook comes first, so that locks are taken in the same order as in any other revocation.
  std::vector<std::int64_t> ids;
  for (const db::Row& row : doomed) {
    if (on_revoked) on_revoked(tx, row["owner"].text(), Hex(row["serial"].bytes()), plan.reason);
    ids.push_back(row["id"].integer());
  }
  revoker_.RevokeRows(tx, ids, plan.reason);

  Change change(context_, revoker_, tx, situation.hierarchy, situation.now);
  ANS_TRY(plan.apply(change));
  Publish(tx, change.hierarchy());

  Json data = NoticeData(situation.hierarchy, change.hierarchy());
  data["bundle_key"] = FormatDigest(
      ANS_TRY(context_.keys.PublicKeyOf(tx, change.hierarchy().bundle_key_id)).sha256());
  data["revoked_count"] = doomed.size();
  data["forced"] = situation.force;
  context_.notices(tx, plan.notice, data);
  return {};
}

void Rotator::Publish(db::Tx& tx, const Hierarchy& hierarchy) {
  HierarchyStore::Save(tx, hierarchy);
  publisher_.MarkChanged(tx, std::string(kBundleName));
  publisher_.Schedule(tx, hierarchy);
}

}  // namespace ans::ca
