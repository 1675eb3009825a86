#include "dns/ledger/publisher.h"

#include <algorithm>
#include <set>

#include <ranges>
#include "base/async/fiber.h"
#include "base/text/strings.h"
#include "dns/ledger/plan.h"

namespace ans::dns {
namespace {

using ledger::Claim;
using ledger::kLease;
using ledger::Lasts;
using ledger::Plan;
using ledger::State;
using ledger::Wish;

constexpr Duration kPatience = 5s;

// Returns how many of the update's claims were still its own.
std::int64_t EndUpdate(db::Tx& tx, const Wish& wish, const Result<std::vector<Refusal>>& applied,
                       Time lease) {
  if (!applied) ledger::Doubt(tx, wish.owner, lease);
  std::int64_t count = 0;
  for (const Refusal& refusal : applied.value_or(std::vector<Refusal>())) {
    const State state = refusal.removal ? State::kRemoving : State::kRefused;
    const Claim claim{wish.owner, refusal.record, state, {}, Printable(refusal.error.message)};
    if (ledger::Withdraw(tx, claim, lease)) ++count;
  }
  return count + ledger::Settle(tx, wish.owner, lease, applied.has_value());
}

Result<std::vector<Refusal>> CarryOut(db::Database& database, Zones& zones, const Wish& wish,
                                      const ChangeSet& changes, Time lease,
                                      Zones::Deadline begin_by) {
  auto applied =
      ApplyPiecemeal(zones, changes, {wish.desired.begin(), wish.desired.end()}, begin_by);
  const auto settled = database.Read(
      [&](db::Tx& tx) -> Result<std::int64_t> { return EndUpdate(tx, wish, applied, lease); });
  if (!settled && applied) return Failure(settled.error());
  if (!settled || *settled == std::ssize(changes.add) + std::ssize(changes.remove)) return applied;
  // This instance was frozen, another has set the owner meanwhile, and our update may have undone
  // theirs. Whatever it touched is in doubt, so the next Set writes or removes it again.
  std::vector<Claim> doubts;
  for (const auto* records : {&changes.add, &changes.remove}) {
    for (const Record& record : *records) {
      doubts.push_back({wish.owner, record, State::kWriting});
    }
  }
  ANS_TRY(database.Transact([&](db::Tx& tx) -> Status {
    ledger::Save(tx, doubts);
    wish.ComeBack(tx, wish.read_at);
    return {};
  }));
  return Unavailable("another update of these records overtook this one");
}

// The states whose claims are checked against the zone, instead of being believed.
using Distrusted = std::set<State>;

// The owner's claims, and its doubts that are due. The job comes back for the others.
std::vector<Claim> ReadClaims(db::Tx& tx, const Wish& wish) {
  std::vector<Claim> claims;
  std::optional<Time> next;
  for (Claim& claim : ledger::OfOwner(tx, wish.owner)) {
    if (claim.state != State::kDoubted || !Lasts(claim, wish.read_at)) {
      claims.push_back(std::move(claim));
    } else if (!next || claim.busy_until < next) {
      next = claim.busy_until;
    }
  }
  if (next) wish.ComeBack(tx, *next);
  return claims;
}

// Reads the sets that are to be written. Some servers fail on the newer types, and must not
// keep the other records from being written or removed for that.
Status ReadSets(Zones& zones, Wish& wish, std::vector<Refusal>& unread) {
  std::vector<Record> records;
  std::ranges::set_intersection(wish.touched, wish.desired, std::back_inserter(records));
  auto sets = zones.Sets(records);
  if (!sets && wish.doubted.empty() && std::ranges::any_of(records, IsService)) {
    for (const Record& record : records | std::views::filter(IsService)) {
      unread.push_back(Refusal::Of(record, false, Failed(sets.error().message).error()));
      wish.touched.erase(record);
    }
    std::erase_if(records, IsService);
    sets = zones.Sets(records);
  }
  for (Record& record : ANS_TRY(std::move(sets))) wish.present.insert(std::move(record));
  return {};
}

Result<Wish> Prepare(db::Database& database, Zones& zones, Wish wish, const Distrusted& distrusted,
                     std::vector<Refusal>& unread) {
  std::set<Record> unknown = wish.desired;
  const auto claims = ANS_TRY(database.Read(
      [&](db::Tx& tx) -> Result<std::vector<Claim>> { return ReadClaims(tx, wish); }));
  for (const auto& claim : claims) {
    if (claim.state == State::kDoubted) wish.doubted.insert(claim.record);
    const auto wanted = wish.desired.find(claim.record);
    if (wanted == wish.desired.end()) {
      wish.touched.insert(claim.record);
    } else if (!distrusted.contains(claim.state)) {
      unknown.erase(claim.record);
      if (!claim.settled()) wish.touched.insert(*wanted);
    }
  }
  wish.touched.insert(unknown.begin(), unknown.end());
  ANS_TRY(ReadSets(zones, wish, unread));
  std::erase_if(unknown, [&](const Record& record) { return wish.present.contains(record); });
  wish.missing = std::move(unknown);
  return wish;
}

// Adds those that are about another record than the ones before.
void AddRefusals(Publication& outcome, const std::vector<Refusal>& refusals) {
  for (const Refusal& refusal : refusals) {
    if (outcome.RefusalOf(refusal.record) == nullptr) outcome.refused.push_back(refusal);
    std::erase(outcome.repaired, refusal.record);
  }
}

Result<Publication> Reconcile(db::Database& database, Zones& zones, const Clock& clock,
                              std::string_view owner, const std::vector<Record>& desired,
                              const jobs::Job* job, Distrusted distrusted) {
  for (const auto& record : desired) ANS_TRY(zones.Accepts(record));
  Publication outcome;
  Duration waited = 0s;
  for (bool first = true;;) {
    std::vector<Refusal> unread;
    const Wish wish = ANS_TRY(Prepare(
        database, zones, {std::string(owner), job, clock.Now(), {desired.begin(), desired.end()}},
        distrusted, unread));
    AddRefusals(outcome, unread);
    if (wish.touched.empty()) return outcome;
    const auto begin_by = std::chrono::steady_clock::now() + kLease / 2;
    const Time now = clock.Now();
    Plan plan = ANS_TRY(
        database.Transact([&](db::Tx& tx) { return ledger::RecordIntent(tx, wish, zones, now); }));
    if (plan.busy) {
      const Duration pause = std::clamp<Duration>(waited / 2, 2ms, 100ms);
      waited += pause;
      if (waited <= kPatience && async::Sleep(pause)) continue;
      return Unavailable("another update of " + plan.busy->text() + " is under way");
    }
    if (first) outcome.repaired = std::move(plan.repaired);
    AddRefusals(outcome, plan.yielded);
    // The intent is saved: from here on, a crash leaves rows that the next Set takes up.
    if (!plan.changes.add.empty() || !plan.changes.remove.empty()) {
      AddRefusals(outcome,
                  ANS_TRY(CarryOut(database, zones, wish, plan.changes, now + kLease, begin_by)));
    }
    if (!plan.found_any || !first) return outcome;
    // What we found may have been another owner's value on its way out. With our claim in place
    // none can be, so a second look is final.
    distrusted = {State::kFound, State::kRefused};
    first = false;
  }
}

std::vector<Record> RecordsIn(db::Tx& tx, std::string_view owner, const std::set<State>& states) {
  std::vector<Record> records;
  for (auto& claim : ledger::OfOwner(tx, owner)) {
    if (states.contains(claim.state)) records.push_back(std::move(claim.record));
  }
  std::ranges::sort(records);
  return records;
}

}  // namespace

const Refusal* Publication::RefusalOf(const Record& record) const {
  const auto found = std::ranges::find(refused, record, &Refusal::record);
  return found == refused.end() ? nullptr : &*found;
}

Status Publication::Whole() const {
  return refused.empty() ? Status() : Failure(refused.front().error);
}

Result<Publication> Publisher::Publish(std::string_view owner, const std::vector<Record>& desired,
                                       const jobs::Job* job, bool repair) {
  // A value that we only found is its author's to take away at any time.
  Distrusted distrusted = {State::kFound, State::kRefused};
  if (repair) distrusted.insert(State::kWritten);
  return Reconcile(database_, zones_, clock_, owner, desired, job, std::move(distrusted));
}

Status Publisher::Set(std::string_view owner, const std::vector<Record>& desired,
                      const jobs::Job* job) {
  return ANS_TRY(Publish(owner, desired, job)).Whole();
}

Result<std::vector<Record>> Publisher::Repair(std::string_view owner,
                                              const std::vector<Record>& desired,
                                              const jobs::Job* job) {
  Publication outcome = ANS_TRY(Publish(owner, desired, job, /*repair=*/true));
  ANS_TRY(outcome.Whole());
  return std::move(outcome.repaired);
}

std::vector<Record> Publisher::Written(db::Tx& tx, std::string_view owner) {
  return RecordsIn(tx, owner, {State::kWritten, State::kFound});
}

std::vector<Record> Publisher::Claimed(db::Tx& tx, std::string_view owner) {
  return RecordsIn(tx, owner, {State::kWritten, State::kFound, State::kWriting, State::kRefused});
}

}  // namespace ans::dns
