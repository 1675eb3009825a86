#include "dns/ledger/publisher.h"

#include <algorithm>
#include <map>
#include <set>

#include "base/async/fiber.h"
#include "base/telemetry/log.h"
#include "dns/ledger/ledger.h"

namespace ans::dns {
namespace {

using ledger::Claim;
using ledger::State;

// An update begins within the first half of its lease, and takes less than the other. Only a crash
// leaves it to run out, and only other owners of the same name and type wait for that.
constexpr Duration kLease = 2min;
constexpr Duration kPatience = 5s;
// A lease that ends later than this was taken before the clock went back, and is not waited for.
constexpr Duration kLongestWait = 2 * kLease;

bool Lasts(const Claim& claim, Time now) {
  return claim.busy_until > now && claim.busy_until <= now + kLongestWait;
}

// What an owner asks for, and what was learnt before its names were locked.
struct Wish {
  std::string owner;
  const jobs::Job* job = nullptr;
  Time read_at;
  std::set<Record> desired;
  std::set<Record> touched;  // the values whose claims may have to change
  std::set<Record> missing;  // of those, the ones that their zones were seen to lack
  std::set<Record> doubted;  // and the ones that a late update may have changed

  void ComeBack(db::Tx& tx, Time when) const {
    if (job != nullptr) job->RunAgain(tx, when, read_at);
  }
};

// The ledger's next step for one wish.
struct Plan {
  std::vector<Claim> save;
  std::vector<Claim> drop;
  ChangeSet changes;
  std::vector<Record> repaired;
  bool found_any = false;
  std::optional<Name> busy;  // if set, another owner is updating this name, and nothing was done
};

// All claims to one value.
struct Claims {
  std::optional<Claim> mine;
  std::vector<Claim> others;
};

void PlanToKeep(const Wish& wish, const Record& record, const Claims& claims, Time lease,
                Plan& plan) {
  const auto anyone = [&](auto holds) {
    return (claims.mine && holds(*claims.mine)) || std::ranges::any_of(claims.others, holds);
  };
  const bool missing = wish.missing.contains(record);
  if (missing || anyone([](const Claim& claim) { return !claim.settled(); })) {
    plan.save.push_back({wish.owner, record, State::kWriting, lease});
    plan.changes.add.push_back(record);
    if (missing && claims.mine && claims.mine->settled()) plan.repaired.push_back(record);
  } else if (!claims.mine) {
    const bool ours = anyone([](const Claim& claim) { return claim.state == State::kWritten; });
    plan.save.push_back({wish.owner, record, ours ? State::kWritten : State::kFound});
    plan.found_any = plan.found_any || !ours;
  }
}

void PlanToLeave(const Wish& wish, Claim mine, std::vector<Claim> others, bool managed, Time lease,
                 Plan& plan) {
  std::erase_if(others, [](const Claim& claim) { return claim.state == State::kRemoving; });
  if (mine.state != State::kFound && others.empty() && managed) {
    plan.changes.remove.push_back(mine.record);
    plan.save.push_back({mine.owner, mine.record, State::kRemoving, lease});
    return;
  }
  // The duty to delete a value of ours passes to those who still want it. So does a doubt,
  // since a late removal takes the value from them too.
  const bool doubted = wish.doubted.contains(mine.record);
  for (auto& heir : others) {
    if (!doubted && (mine.state == State::kFound || heir.state != State::kFound)) continue;
    heir.state = mine.settled() ? State::kWritten : State::kWriting;
    plan.save.push_back(std::move(heir));
  }
  if (!managed) {
    log::Warn("a record is left in a zone that is no longer managed",
              {{"record", ZoneLine(mine.record)}});
  }
  plan.drop.push_back(std::move(mine));
}

// Takes up the doubts that are due, and notes new ones: nobody else sets this owner now, so a
// claim of its own that is still busy was left by a run that died, or that is frozen.
void ReviewDoubts(db::Tx& tx, const Wish& wish, std::map<Record, Claims>& claims, Time now) {
  if (!wish.doubted.empty())
    ledger::DropDoubts(tx, wish.owner, wish.read_at, wish.read_at + kLongestWait);
  std::set<Time> leases;
  for (const auto& [record, all] : claims) {
    if (all.mine && all.mine->busy_until > now) leases.insert(all.mine->busy_until.value_or(now));
  }
  for (const Time lease : leases) {
    ledger::Doubt(tx, wish.owner, lease);
    wish.ComeBack(tx, std::min(lease, now + kLongestWait));
  }
  for (const Record& record : wish.doubted) {
    claims[record].mine = {wish.owner, record, State::kWriting};
  }
}

Result<Plan> RecordIntent(db::Tx& tx, const Wish& wish, const Zones& zones, Time now) {
  if (wish.job != nullptr) ANS_TRY(wish.job->Hold(tx));
  std::set<Name> names;
  std::set<std::pair<Name, Type>> subjects;
  for (const auto& record : wish.touched) {
    names.insert(record.name);
    subjects.emplace(record.name, record.type);
  }
  std::map<Record, Claims> claims;
  for (auto& claim : ledger::LockNames(tx, names)) {
    const Record record = claim.record;
    if (claim.owner == wish.owner) {
      claims[record].mine = std::move(claim);
    } else if (Lasts(claim, now) && subjects.contains({record.name, record.type})) {
      return Plan{.busy = record.name};
    } else {
      claims[record].others.push_back(std::move(claim));
    }
  }
  ReviewDoubts(tx, wish, claims, now);
  Plan plan;
  for (const auto& record : wish.touched) {
    const Claims& all = claims[record];
    if (wish.desired.contains(record)) {
      PlanToKeep(wish, record, all, now + kLease, plan);
    } else if (all.mine) {
      const bool managed = zones.ManagedZone(record.name).has_value();
      PlanToLeave(wish, *all.mine, all.others, managed, now + kLease, plan);
    }
  }
  ledger::Save(tx, plan.save);
  ledger::Drop(tx, plan.drop);
  return plan;
}

Status CarryOut(db::Database& database, Zones& zones, const Wish& wish, const ChangeSet& changes,
                Time lease, Zones::Deadline begin_by) {
  const Status applied = zones.Apply(changes, begin_by);
  const auto settled = database.Read([&](db::Tx& tx) -> Result<std::int64_t> {
    if (!applied && applied.error().transient() && applied.error().code != kRefusedCode) {
      ledger::Doubt(tx, wish.owner, lease);
    }
    return ledger::Settle(tx, wish.owner, lease, applied.has_value());
  });
  if (!settled || *settled == std::ssize(changes.add) + std::ssize(changes.remove)) {
    ANS_TRY(applied);
    ANS_TRY(settled);
    return {};
  }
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

Result<Wish> Prepare(db::Database& database, Zones& zones, Wish wish,
                     const Distrusted& distrusted) {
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
  wish.missing = unknown;
  for (const auto& held : ANS_TRY(zones.Held({unknown.begin(), unknown.end()}))) {
    wish.missing.erase(held);
  }
  return wish;
}

Result<std::vector<Record>> Reconcile(db::Database& database, Zones& zones, const Clock& clock,
                                      std::string_view owner, const std::vector<Record>& desired,
                                      const jobs::Job* job, Distrusted distrusted) {
  for (const auto& record : desired) ANS_TRY(zones.Accepts(record));
  std::vector<Record> repaired;
  Duration waited = 0s;
  for (bool first = true;;) {
    const Wish wish = ANS_TRY(Prepare(
        database, zones, {std::string(owner), job, clock.Now(), {desired.begin(), desired.end()}},
        distrusted));
    if (wish.touched.empty()) return repaired;
    const auto begin_by = std::chrono::steady_clock::now() + kLease / 2;
    const Time now = clock.Now();
    Plan plan =
        ANS_TRY(database.Transact([&](db::Tx& tx) { return RecordIntent(tx, wish, zones, now); }));
    if (plan.busy) {
      const Duration pause = std::clamp<Duration>(waited / 2, 2ms, 100ms);
      waited += pause;
      if (waited <= kPatience && async::Sleep(pause)) continue;
      return Unavailable("another update of " + plan.busy->text() + " is under way");
    }
    // The intent is saved: from here on, a crash leaves rows that the next Set takes up.
    if (!plan.changes.add.empty() || !plan.changes.remove.empty()) {
      ANS_TRY(CarryOut(database, zones, wish, plan.changes, now + kLease, begin_by));
    }
    if (first) repaired = std::move(plan.repaired);
    if (!plan.found_any || !first) return repaired;
    // What we found may have been another owner's value on its way out. With our claim in place
    // none can be, so a second look is final.
    distrusted = {State::kFound};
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

Status Publisher::Set(std::string_view owner, const std::vector<Record>& desired,
                      const jobs::Job* job) {
  // A value that we only found is its author's to take away at any time.
  ANS_TRY(Reconcile(database_, zones_, clock_, owner, desired, job, {State::kFound}));
  return {};
}

Result<std::vector<Record>> Publisher::Repair(std::string_view owner,
                                              const std::vector<Record>& desired,
                                              const jobs::Job* job) {
  return Reconcile(database_, zones_, clock_, owner, desired, job,
                   {State::kFound, State::kWritten});
}

std::vector<Record> Publisher::Written(db::Tx& tx, std::string_view owner) {
  return RecordsIn(tx, owner, {State::kWritten, State::kFound});
}

std::vector<Record> Publisher::Claimed(db::Tx& tx, std::string_view owner) {
  return RecordsIn(tx, owner, {State::kWritten, State::kFound, State::kWriting});
}

}  // namespace ans::dns
