#pragma once
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/jobs/queue.h"
#include "dns/ledger/ledger.h"
#include "dns/ledger/piecemeal.h"

// From what an owner wants and what the ledger says, to the next update.
namespace ans::dns::ledger {

// An update begins within the first half of its lease, and takes less than the other. Only a crash
// leaves it to run out, and only other owners of the same name and type wait for that.
inline constexpr Duration kLease = 2min;

// Whether the claim is busy, under a lease that is worth waiting for.
bool Lasts(const Claim& claim, Time now);

// What an owner asks for, and what was learnt before its names were locked.
struct Wish {
  std::string owner;
  const jobs::Job* job = nullptr;
  Time read_at;
  std::set<Record> desired;
  std::set<Record> touched;  // the values whose claims may have to change
  std::set<Record> missing;  // of those, the ones that their zones were seen to lack
  std::set<Record> doubted;  // and the ones that a late update may have changed
  std::set<Record> present;  // all that the zones have in the sets of those to be written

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
  std::vector<Refusal> yielded;  // left out for the sake of the zone owner's records
  bool found_any = false;
  std::optional<Name> busy;  // if set, another owner is updating this name, and nothing was done
};

// Makes the plan, and saves its claims.
Result<Plan> RecordIntent(db::Tx& tx, const Wish& wish, const Zones& zones, Time now);

}  // namespace ans::dns::ledger
