#include "tlog/store/intake.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "tlog/store/head_tracker.h"
#include "tlog/store/keyring.h"
#include "tlog/store/producer_keys.h"

namespace ans::tlog {
namespace {

constexpr int kMaxAttempts = 20;
constexpr metrics::Metric kRefused{"ans_log_refused_total", "Events refused for good, by code."};

Failure Unusable(std::string_view cause) {
  return Fail(ErrorKind::kForbidden, "PRODUCER_KEY_UNUSABLE",
              fmt::format("producer_key_id: {}", cause));
}

// Judges submissions by the keys of one moment.
class Checker {
 public:
  Checker(const Sequencer::Dependencies& use, std::optional<std::string_view> guest,
          std::int64_t keys_version, KeysPtr keys)
      : use_(use), guest_(guest), keys_version_(keys_version), keys_(std::move(keys)) {}

  Result<Candidate> Check(Submission submission, const Json* known_event) const {
    const auto key = ANS_TRY(FindKey(submission.key_id));
    const certs::JwsHeader header =
        ANS_TRY(In("producer_signature",
                   certs::VerifyDetachedBytes(key->key, submission.signature, submission.event)));
    if (header.kid != submission.key_id || header.raid != key->ra_id || !header.time) {
      return Fail(ErrorKind::kInvalid, "INVALID_SIGNATURE",
                  "producer_signature: its header needs this key's kid and raid, and a tsp");
    }
    if (!IsLowerUuid(submission.log_id)) return Invalid("log_id: must be a UUID in lower case");
    Json parsed;
    if (known_event == nullptr) parsed = ANS_TRY(In("event", ParseJson(submission.event)));
    EventFacts facts = ANS_TRY(CheckEvent(known_event != nullptr ? *known_event : parsed));
    ANS_TRY(CheckProducer(facts, key->ra_id, key->registrar_id));

    if (guest_) {
      ANS_TRY(CheckGuestKey(*key));
      if (facts.notice()) return Forbidden("event.eventType: only this registry seals notices");
      if (known_event == nullptr && Canonical(parsed) != submission.event) {
        return Invalid("event: is not in its JCS form");
      }
    } else if (key->revoked || *header.time >= key->expires_at) {
      // It came from our own database, not from whoever may hold the old key.
      const SigningKey successor = ANS_TRY(use_.producer_keys.OwnKey(key->ra_id, keys_version_));
      submission.key_id = successor.kid;
      submission.signature = ANS_TRY(successor.Sign(submission.event, use_.clock.Now()));
    }
    return Candidate::Of(std::move(submission), std::move(facts), keys_->log, use_.clock.Now());
  }

 private:
  Result<std::shared_ptr<const ProducerKey>> FindKey(const std::string& key_id) const {
    if (!IsIdentifier(key_id)) return Unusable(kIdentifierRule);
    auto key = ANS_TRY(use_.producer_keys.Find(key_id, keys_version_));
    const bool ours = key && key->registrar_id == use_.options.registrar_id;
    const bool callers = guest_ ? key && !ours && key->ra_id == *guest_ : ours;
    if (!callers) return Unusable("the caller has no key " + Quote(key_id));
    return key;
  }

  // By our clock: a signature's own time is only the signer's word.
  Status CheckGuestKey(const ProducerKey& key) const {
    const Time now = use_.clock.Now();
    if (key.revoked) return Unusable("the key is revoked");
    if (now < key.valid_from) return Unusable("not valid before " + FormatTime(key.valid_from));
    if (now >= key.expires_at) return Unusable("expired at " + FormatTime(key.expires_at));
    return {};
  }

  const Sequencer::Dependencies& use_;
  std::optional<std::string_view> guest_;
  std::int64_t keys_version_;
  KeysPtr keys_;
};

Result<Receipts> Attempt(const Sequencer::Dependencies& use, Sequencer& sequencer,
                         std::optional<std::string_view> guest,
                         const std::vector<Submission>& submissions,
                         const std::vector<const Json*>& events) {
  const Snapshot snapshot = ANS_TRY(use.tracker.Current());
  const Checker checker(use, guest, snapshot.keys_version,
                        ANS_TRY(use.keyring.AtLeast(snapshot.head->tree_version)));
  Receipts receipts;
  std::vector<Candidate> candidates;
  for (const Submission& submission : submissions) {
    Result<Candidate> candidate =
        checker.Check(submission, events.empty() ? nullptr : events.at(receipts.size()));
    if (candidate) {
      candidates.push_back(*std::move(candidate));
      receipts.emplace_back();
    } else if (candidate.error().transient()) {
      return Failure(candidate.error());
    } else {
      receipts.emplace_back(Failure(candidate.error()));
    }
  }
  if (candidates.empty()) return receipts;

  Receipts sealed = ANS_TRY(sequencer.Seal(candidates, snapshot.keys_version));
  auto next = sealed.begin();
  for (Result<Receipt>& receipt : receipts) {
    if (receipt) receipt = std::move(*next++);
  }
  return receipts;
}

}  // namespace

Status CheckProducer(const EventFacts& facts, std::string_view ra_id,
                     std::string_view registrar_id) {
  if (facts.ra_id != ra_id) return Forbidden("event.raId: must be the producer's, " + Quote(ra_id));
  if (facts.registrar_id != registrar_id) {
    return Forbidden("event.extensions.registry.registrar_id: must be the producer's, " +
                     Quote(registrar_id));
  }
  return {};
}

Result<Receipts> CheckAndSeal(const Sequencer::Dependencies& use, Sequencer& sequencer,
                              std::optional<std::string_view> guest,
                              const std::vector<Submission>& submissions,
                              const std::vector<const Json*>& events) {
  if (submissions.size() > use.options.max_batch) {
    return Fail(ErrorKind::kTooLarge, "TOO_MANY_EVENTS",
                fmt::format("events: at most {} at once", use.options.max_batch));
  }
  for (int attempt = 1;; ++attempt) {
    Result<Receipts> receipts = Attempt(use, sequencer, guest, submissions, events);
    if (receipts) {
      for (const Result<Receipt>& receipt : *receipts) {
        if (!receipt) metrics::Count(kRefused, {{"code", receipt.error().code}});
      }
      return receipts;
    }
    if (receipts.error().code != Sequencer::kKeysChanged || attempt == kMaxAttempts)
      return receipts;
  }
}

}  // namespace ans::tlog
