#include "verify/checks/badge.h"

#include <fmt/format.h>

#include <array>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "tlog/proof/event.h"
#include "tlog/proof/head.h"
#include "tlog/proof/merkle.h"
#include "verify/checks/signed_time.h"

namespace ans::verify {
namespace {

// Each step needs those before it, and returns why it passed.
class BadgeSteps {
 public:
  using Step = Result<std::string>;

  BadgeSteps(BadgeSource& registrar, const BadgeSubject& subject, const Clock& clock,
             Duration max_age, Report& report)
      : registrar_(registrar),
        subject_(subject),
        clock_(clock),
        max_age_(max_age),
        report_(report) {}

  Step Fetch() {
    badge_ = ANS_TRY(registrar_.Badge(
        subject_.id.empty() ? fmt::format("ans://v{}.{}", subject_.version, subject_.host.text())
                            : subject_.id));
    ANS_TRY(In("the badge", Top()));
    return "fetched from " + registrar_.url();
  }

  Step Keys() {
    const std::string signature = ANS_TRY(Top()).String("attestation_signature").value_or("");
    keys_ = ANS_TRY(registrar_.Keys(certs::PeekHeader(signature).value_or(certs::JwsHeader()).kid));
    return "the keys of " + registrar_.id() + " follow from the pinned one";
  }

  Step Signature() {
    const Fields badge = ANS_TRY(Top());
    const std::string signed_bytes = Canonical(ANS_TRY(badge.Object("attestation")).json());
    attester_ = ANS_TRY(keys_->VerifySignature(
        tlog::KeyPurpose::kBadge, ANS_TRY(badge.String("attestation_signature")), signed_bytes));
    return "signed by the badge key " + attester_->kid();
  }

  Step Leaf() {
    const Fields badge = ANS_TRY(Top());
    const Fields envelope = ANS_TRY(badge.Object("log_entry"));
    const std::string leaf = Canonical(envelope.json());
    leaf_hash_ = tlog::LeafHash(leaf);
    if (leaf_hash_ != ANS_TRY(tlog::ReadHash(ANS_TRY(badge.Object("attestation")), "leaf_hash"))) {
      return Invalid("the log entry does not hash to the attested leaf");
    }
    ANS_TRY(ANS_TRY(tlog::Envelope::Parse(leaf)).Verify(*keys_));
    entry_ = ANS_TRY(SealedEntry::FromEnvelope(envelope.json()));
    return "recomputed from the entry";
  }

  Step Inclusion() {
    const Fields proof = ANS_TRY(ANS_TRY(Top()).Object("current_proof"));
    const std::int64_t index = ANS_TRY(proof.Int("leaf_index"));
    tree_size_ = ANS_TRY(proof.Int("tree_size"));
    root_hash_ = ANS_TRY(tlog::ReadHash(proof, "root_hash"));
    const tlog::Path path = ANS_TRY(tlog::ReadPath(proof, "path"));
    ANS_TRY(tlog::VerifyInclusion(index, tree_size_, leaf_hash_, path, root_hash_));
    return fmt::format("leaf {} is in the tree of size {}", index, tree_size_);
  }

  Step Head() {
    const Fields proof = ANS_TRY(ANS_TRY(Top()).Object("current_proof"));
    const auto head =
        ANS_TRY(tlog::TreeHead::Verify(ANS_TRY(proof.Object("tree_head")).json(), *keys_));
    if (head.tree_size != tree_size_ || head.root_hash != root_hash_) {
      return Invalid("the signed head is not that of the proof's tree");
    }
    const tlog::PublishedKey* key = ANS_TRY(keys_->VerifySignature(
        tlog::KeyPurpose::kLog, ANS_TRY(proof.String("root_signature")), head.RootSignedBytes()));
    if (key->tree_version != head.tree_version) return Invalid("another key signed the root");
    ANS_TRY(InService(*key, head.timestamp));
    return "signed by the log key " + key->kid();
  }

  Step Freshness() {
    const Fields badge = ANS_TRY(Top());
    const Fields proof = ANS_TRY(badge.Object("status_proof"));
    const Fields data = ANS_TRY(proof.Object("data"));
    const tlog::PublishedKey* key = ANS_TRY(keys_->VerifySignature(
        tlog::KeyPurpose::kBadge, ANS_TRY(proof.String("signature")), Canonical(data.json())));
    status_ = ANS_TRY(data.String("status"));
    if (ANS_TRY(tlog::ReadHash(data, "leaf_hash")) != leaf_hash_ ||
        ANS_TRY(ANS_TRY(badge.Object("attestation")).String("status")) != status_) {
      return Invalid("the status proof is not for this entry and status");
    }
    void_entry_ = ANS_TRY(data.Bool("producer_key_compromised", false));
    const Time issued = ANS_TRY(Moment(data, "iat"));
    const Time until = std::min(ANS_TRY(Moment(data, "exp")), issued + max_age_);
    for (const tlog::PublishedKey* signer : {key, attester_}) ANS_TRY(InService(*signer, issued));
    const Time now = clock_.Now();
    if (issued > now + kClockSkew) return Invalid("it is dated ahead, at " + FormatTime(issued));
    if (until <= now) return Invalid("the badge has been stale since " + FormatTime(until));
    report_.good_until = until;
    return "fresh until " + FormatTime(until);
  }

  Step Subject() {
    if (entry_.registrar_id != registrar_.id()) {
      return Invalid("the entry is another registrar's: " + Quote(entry_.registrar_id));
    }
    if (entry_.host != subject_.host || (!subject_.id.empty() && entry_.id != subject_.id) ||
        (!subject_.version.empty() && entry_.version != subject_.version)) {
      return Invalid("the badge is another agent's: " + Quote(entry_.short_name));
    }
    if (!void_entry_) report_.agent = entry_;
    return entry_.ans_name;
  }

  Step Standing() {
    if (void_entry_) {
      return Invalid(
          "the producer key that signed its entry is compromised, so the entry is void until the "
          "registrar seals the agent again");
    }
    if (status_ != "VERIFIED" && status_ != "DEPRECATED") return Invalid("the agent is " + status_);
    if (!entry_.in_good_standing()) {
      return Invalid("the log says that the agent is " + entry_.state);
    }
    if (status_ == "VERIFIED" && entry_.state != "deprecated") return status_;
    report_.warnings.push_back("version " + entry_.version + " is deprecated");
    return "DEPRECATED";
  }

 private:
  Result<Fields> Top() const { return Fields::Of(badge_); }

  static Result<Time> Moment(const Fields& data, std::string_view key) {
    return In(data.Path(key), SignedTime(ANS_TRY(data.Int(key))));
  }

  static Status InService(const tlog::PublishedKey& key, Time signed_at) {
    if (!key.retired_at || signed_at <= *key.retired_at) return {};
    return Invalid(fmt::format("the key {} signed at {}, but was retired at {}", key.kid(),
                               FormatTime(signed_at), FormatTime(*key.retired_at)));
  }

  BadgeSource& registrar_;
  const BadgeSubject& subject_;
  const Clock& clock_;
  Duration max_age_;
  Report& report_;

  Json badge_;
  std::shared_ptr<const tlog::KeySet> keys_;
  const tlog::PublishedKey* attester_ = nullptr;
  std::string leaf_hash_;
  SealedEntry entry_;
  std::int64_t tree_size_ = 0;
  std::string root_hash_;
  std::string status_;
  bool void_entry_ = false;
};

constexpr std::array<std::pair<std::string_view, BadgeSteps::Step (BadgeSteps::*)()>, 9>
    kBadgeSteps{{
        {"badge", &BadgeSteps::Fetch},
        {"registrar_keys", &BadgeSteps::Keys},
        {"badge_signature", &BadgeSteps::Signature},
        {"leaf_hash", &BadgeSteps::Leaf},
        {"inclusion_proof", &BadgeSteps::Inclusion},
        {"tree_head", &BadgeSteps::Head},
        {"status_proof", &BadgeSteps::Freshness},
        {"badge_subject", &BadgeSteps::Subject},
        {"status", &BadgeSteps::Standing},
    }};

}  // namespace

Report CheckBadge(BadgeSource& registrar, const BadgeSubject& subject, const Clock& clock,
                  Duration max_age) {
  Report report;
  BadgeSteps steps(registrar, subject, clock, max_age, report);
  for (const auto& [name, step] : kBadgeSteps) {
    if (const Check* bad = report.culprit()) {
      report.Add(name, Finding::CouldNotCheck("needs " + bad->name));
      continue;
    }
    const auto reason = (steps.*step)();
    report.Add(name, reason ? Finding::Passed(*reason) : Finding::Of(reason.error()));
  }
  return report;
}

Report UncheckedBadge(const std::string& reason) {
  Report report;
  for (const auto& step : kBadgeSteps) report.Add(step.first, Finding::CouldNotCheck(reason));
  return report;
}

}  // namespace ans::verify
