#include "finder/follower.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/async/tenant.h"
#include "base/json/lookup.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/encoding.h"
#include "tlog/proof/event.h"

namespace ans::finder {
namespace {

constexpr std::int64_t kPageEntries = 256;
constexpr Duration kPollPause = 400ms;

constexpr metrics::Metric kBehind{"ans_finder_entries_behind",
                                  "Entries of a log that the finder has yet to read."};
constexpr metrics::Metric kFollowing{"ans_finder_following",
                                     "1 if the finder's last look at a log succeeded."};

// Other registrars may seal in a log too, but it serves receipts only for its own.
Status NoteEntry(const std::string& leaf, const tlog::KeySet& keys, Changes& changes) {
  if (!leaf.contains(R"("registrar_id":)" + Canonical(keys.registrar_id()))) return {};
  const tlog::Envelope envelope = ANS_TRY(tlog::Envelope::Parse(leaf));
  ANS_TRY(envelope.Verify(keys));
  const tlog::Submission& submission = envelope.submission;
  const Json event = ANS_TRY(ParseJson(submission.event));
  if (TextAt(event, "/extensions/registry/registrar_id") != keys.registrar_id()) return {};

  if (const std::string id = TextAt(event, "/ansId"); tlog::IsLowerUuid(id)) {
    changes.agents[id] = {submission.key_id, ListingsOf(event, submission.log_id)};
  } else if (TextAt(event, "/extensions/registry/notice/kind") == "producer_key_revoked" &&
             TextAt(event, "/extensions/registry/notice/data/reason") == "KEY_COMPROMISE") {
    changes.compromised_keys.push_back(TextAt(event, "/extensions/registry/notice/data/key_id"));
  }
  return {};
}

}  // namespace

Follower::Follower(Source source, db::Database& database, const Clock& clock, Duration heartbeat)
    : source_(std::move(source)), database_(database), clock_(clock), heartbeat_(heartbeat) {}

Result<const Follower::Signed*> Follower::Look() {
  // The head first: the keys that come after it then include its own.
  const Json head = ANS_TRY(source_.get("/v1/log/sth"));
  std::string text = DumpJson(head);
  if (last_ && last_->text == text) return &*last_;
  const Json document = ANS_TRY(source_.get("/v1/keys"));
  const tlog::KeySet keys =
      ANS_TRY(source_.pin.empty() ? tlog::KeySet::TrustOnFirstUse(document)
                                  : tlog::KeySet::Verify(document, source_.pin));
  const tlog::TreeHead verified = ANS_TRY(tlog::TreeHead::Verify(head, keys));
  // A retired key may have leaked.
  const tlog::PublishedKey& current = keys.Current(tlog::KeyPurpose::kLog);
  if (verified.tree_version != current.tree_version) {
    return Unavailable("the log's head is signed by a key that has been replaced");
  }
  if (!source_.pin.empty()) source_.pin = current.fingerprint();
  return &last_.emplace(std::move(text), keys, verified);
}

Result<std::vector<std::string>> Follower::Leaves(std::int64_t first, std::int64_t end) const {
  std::vector<std::string> leaves;
  if (first == end) return leaves;
  const Json page =
      ANS_TRY(source_.get(fmt::format("/ct/v1/get-entries?start={}&end={}", first, end - 1)));
  for (const Fields& entry : ANS_TRY(ANS_TRY(Fields::Of(page)).Objects("entries"))) {
    leaves.push_back(ANS_TRY(FromBase64(ANS_TRY(entry.String("leaf_input")))));
  }
  if (leaves.empty() || std::ssize(leaves) > end - first) {
    return Invalid(fmt::format("the log did not give the entries from {} as asked", first));
  }
  return leaves;
}

Status Follower::CheckUnder(const tlog::TreeHead& head, const tlog::Frontier& tree) const {
  if (tree.size() == 0) return {};
  tlog::Path path;
  if (tree.size() < head.tree_size) {
    const Json proof = ANS_TRY(source_.get(
        fmt::format("/v1/log/proof/consistency?first={}&second={}", tree.size(), head.tree_size)));
    path = ANS_TRY(tlog::ReadPath(ANS_TRY(Fields::Of(proof)), "path"));
  }
  if (tlog::VerifyConsistency(tree.size(), head.tree_size, tree.Root(), head.root_hash, path)) {
    return {};
  }
  return Fail(ErrorKind::kInvalid, "FORK",
              fmt::format("the first {} entries that were read are not those under the log's "
                          "signed head",
                          tree.size()));
}

Result<std::int64_t> Follower::Step() {
  const Time now = clock_.Now();
  const Position from = ANS_TRY(database_.Read(
      [&](db::Tx& tx) -> Result<Position> { return LoadPosition(tx, source_.name); }));
  const auto& [text, keys, head] = *ANS_TRY(Look());
  const std::int64_t first = from.tree.size();
  if (head.tree_size < first) {
    return Unavailable(
        fmt::format("the log shows {} entries, but {} have been read", head.tree_size, first));
  }
  const auto leaves = ANS_TRY(Leaves(first, std::min(first + kPageEntries, head.tree_size)));
  Position to{from.tree};
  for (const std::string& leaf : leaves) to.tree.Append(tlog::LeafHash(leaf));
  ANS_TRY(CheckUnder(head, to.tree));
  if (leaves.empty() && from.checked_at && std::chrono::abs(now - *from.checked_at) < heartbeat_) {
    return 0;
  }

  Changes changes;
  for (std::int64_t number = first; const std::string& leaf : leaves) {
    ANS_TRY(In(fmt::format("entry {}", number++), NoteEntry(leaf, keys, changes)));
  }
  const std::int64_t left = head.tree_size - to.tree.size();
  if (left == 0) to.checked_at = now;
  ANS_TRY(
      database_.Transact([&](db::Tx& tx) { return Advance(tx, source_.name, from, to, changes); }));
  return left;
}

void Follower::Run() {
  async::SetTenant(std::string(async::kBackgroundTenant) + "finder");
  const metrics::Labels labels{{"log", source_.url}};
  std::string reported;
  while (!async::Cancelled()) {
    const Result<std::int64_t> left = Step();
    if (async::Cancelled()) break;
    metrics::Set(kFollowing, labels, left ? 1 : 0);
    if (left) metrics::Set(kBehind, labels, static_cast<double>(*left));
    const std::string problem = left ? "" : left.error().code;
    if (!left && problem != reported) {
      log::Warn("the finder cannot follow a log",
                {{"log", source_.url}, {"code", problem}, {"error", left.error().message}});
    }
    reported = problem;
    if (!left) {
      async::Sleep(std::clamp<Duration>(left.error().retry_after.value_or(1s), 1s, 1min));
    } else {
      async::Sleep(*left == 0 ? kPollPause : 1ms);  // even a short wait lets others have the thread
    }
  }
}

}  // namespace ans::finder
