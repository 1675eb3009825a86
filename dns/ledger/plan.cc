#include "dns/ledger/plan.h"

#include <algorithm>
#include <map>

#include "base/telemetry/log.h"

namespace ans::dns::ledger {
namespace {

// A lease that ends later than this was taken before the clock went back, and is not waited for.
constexpr Duration kLongestWait = 2 * kLease;

// All claims to one value.
struct Claims {
  std::optional<Claim> mine;
  std::vector<Claim> others;
};

using ClaimsByValue = std::map<Record, Claims>;

// The values in the set of `record` that the zone's owner has put there.
std::vector<Record> OwnersBeside(const Record& record, const Wish& wish,
                                 const ClaimsByValue& claims) {
  const auto ours = [](const Claim& claim) {
    return claim.state != State::kFound && claim.state != State::kRefused;
  };
  std::vector<Record> values;
  for (const Record& value : wish.present) {
    if (!InOneSet(value, record)) continue;
    const auto known = claims.find(value);
    const Claims all = known == claims.end() ? Claims() : known->second;
    if ((!all.mine || !ours(*all.mine)) && std::ranges::none_of(all.others, ours)) {
      values.push_back(value);
    }
  }
  return values;
}

void PlanToWrite(const Wish& wish, Record record, const ClaimsByValue& claims, Time lease,
                 Plan& plan) {
  const std::vector<Record> owners = OwnersBeside(record, wish, claims);
  const auto unasked = [&](const Record& value) { return !wish.desired.contains(value); };
  if (IsService(record) && !wish.present.contains(record) && std::ranges::any_of(owners, unasked)) {
    plan.yielded.push_back(Refusal::Of(
        record, false,
        Conflict("the zone has one of its own there, whose meaning ours would change").error()));
    plan.save.push_back(
        {wish.owner, record, State::kRefused, {}, plan.yielded.back().error.message});
    return;
  }
  // A set has one TTL, and most servers take it from the newest value.
  if (!owners.empty()) record.ttl = owners.front().ttl;
  const std::optional<Claim>& mine = claims.at(record).mine;
  plan.save.push_back({wish.owner, record, State::kWriting, lease, mine ? mine->refusal : ""});
  plan.changes.add.push_back(record);
  if (wish.missing.contains(record) && mine && mine->settled()) plan.repaired.push_back(record);
}

void PlanToKeep(const Wish& wish, const Record& record, const ClaimsByValue& all, Time lease,
                Plan& plan) {
  const Claims& claims = all.at(record);
  const bool mine = claims.mine && claims.mine->state != State::kRefused;
  const auto anyone = [&](auto holds) {
    return (mine && holds(*claims.mine)) || std::ranges::any_of(claims.others, holds);
  };
  if (wish.missing.contains(record) ||
      anyone([](const Claim& claim) { return !claim.settled(); })) {
    PlanToWrite(wish, record, all, lease, plan);
  } else if (!mine) {
    const bool ours = anyone([](const Claim& claim) { return claim.state == State::kWritten; });
    plan.save.push_back({wish.owner, record, ours ? State::kWritten : State::kFound});
    plan.found_any = plan.found_any || !ours;
  }
}

void PlanToLeave(const Wish& wish, Claim mine, std::vector<Claim> others, bool managed, Time lease,
                 Plan& plan) {
  if (mine.state == State::kRefused) {
    plan.drop.push_back(std::move(mine));
    return;
  }
  std::erase_if(others, [](const Claim& claim) { return claim.state == State::kRemoving; });
  if (mine.state != State::kFound && others.empty() && managed) {
    plan.changes.remove.push_back(mine.record);
    plan.save.push_back({mine.owner, mine.record, State::kRemoving, lease, mine.refusal});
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
void ReviewDoubts(db::Tx& tx, const Wish& wish, ClaimsByValue& claims, Time now) {
  if (!wish.doubted.empty()) DropDoubts(tx, wish.owner, wish.read_at, wish.read_at + kLongestWait);
  std::set<Time> leases;
  for (const auto& [record, all] : claims) {
    if (all.mine && all.mine->busy_until > now) leases.insert(all.mine->busy_until.value_or(now));
  }
  for (const Time lease : leases) {
    Doubt(tx, wish.owner, lease);
    wish.ComeBack(tx, std::min(lease, now + kLongestWait));
  }
  for (const Record& record : wish.doubted) {
    claims[record].mine = {wish.owner, record, State::kWriting};
  }
}

}  // namespace

bool Lasts(const Claim& claim, Time now) {
  return claim.busy_until > now && claim.busy_until <= now + kLongestWait;
}

Result<Plan> RecordIntent(db::Tx& tx, const Wish& wish, const Zones& zones, Time now) {
  if (wish.job != nullptr) ANS_TRY(wish.job->Hold(tx));
  std::set<Name> names;
  std::set<std::pair<Name, Type>> subjects;
  for (const auto& record : wish.touched) {
    names.insert(record.name);
    subjects.emplace(record.name, record.type);
  }
  ClaimsByValue claims;
  for (auto& claim : LockNames(tx, names)) {
    const Record record = claim.record;
    if (claim.owner == wish.owner) {
      claims[record].mine = std::move(claim);
    } else if (Lasts(claim, now) && subjects.contains({record.name, record.type})) {
      return Plan{.busy = record.name};
    } else if (claim.state != State::kRefused) {
      claims[record].others.push_back(std::move(claim));
    }
  }
  ReviewDoubts(tx, wish, claims, now);
  Plan plan;
  for (const auto& record : wish.touched) {
    const Claims& all = claims[record];
    if (wish.desired.contains(record)) {
      PlanToKeep(wish, record, claims, now + kLease, plan);
    } else if (all.mine) {
      const bool managed = zones.ManagedZone(record.name).has_value();
      PlanToLeave(wish, *all.mine, all.others, managed, now + kLease, plan);
    }
  }
  Save(tx, plan.save);
  Drop(tx, plan.drop);
  return plan;
}

}  // namespace ans::dns::ledger
