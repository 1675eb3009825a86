#include "dns/ledger/piecemeal.h"

#include <fmt/format.h>

#include <algorithm>
#include <span>

namespace ans::dns {
namespace {

class Piecemeal {
 public:
  Piecemeal(Zones& zones, Zones::Deadline begin_by) : zones_(zones), begin_by_(begin_by) {}

  // Halves the records until each that is turned down is alone.
  Status Sift(const std::vector<Record>& records, bool removal) {
    std::vector<std::span<const Record>> parts = {records};
    while (!parts.empty()) {
      const std::span<const Record> part = parts.back();
      parts.pop_back();
      const Status status = Send({part.begin(), part.end()}, removal);
      if (status) continue;
      if (!TurnedDown(status.error())) return status;
      if (part.size() == 1) {
        refusals.push_back(Refusal::Of(part.front(), removal, status.error()));
      } else {
        parts.push_back(part.subspan(part.size() / 2));
        parts.push_back(part.first(part.size() / 2));
      }
    }
    return {};
  }

  // A zone that is as it should be has refused nothing that matters.
  Status ForgetMootOnes() {
    std::vector<Record> records(refusals.size());
    std::ranges::transform(refusals, records.begin(), &Refusal::record);
    const std::vector<Record> held = ANS_TRY(zones_.Held(records));
    std::erase_if(refusals, [&](const Refusal& refusal) {
      return (std::ranges::count(held, refusal.record) == 0) == refusal.removal;
    });
    return {};
  }

  // Servers answer a wrong key and a forbidden type alike. It is the record, if the zone takes
  // another value again, and after that still not this one.
  void FindLastingOnes(const std::vector<Record>& others) {
    std::erase_if(refusals, [&](Refusal& refusal) {
      if (refusal.removal || refusal.error.code != kRefusedCode) return false;
      if (!TakesAnother(refusal.record, others)) return false;
      const Status again = Send({refusal.record}, false);
      refusal.lasting = !again && again.error().code == kRefusedCode;
      return again.has_value();
    });
  }

  std::vector<Refusal> refusals;

 private:
  Status Send(std::vector<Record> records, bool removal) {
    ChangeSet changes;
    (removal ? changes.remove : changes.add) = std::move(records);
    return zones_.Apply(changes, begin_by_);
  }

  bool TakesAnother(const Record& refused, std::vector<Record> others) {
    std::erase_if(others, [&](const Record& other) {
      return zones_.ManagedZone(other.name) != zones_.ManagedZone(refused.name);
    });
    // As the zone has it, so that not even its TTL changes.
    const auto held = Among(others, zones_.Sets(others).value_or(std::vector<Record>()));
    const auto text = std::ranges::find(held, Type::kTxt, &Record::type);
    if (text != held.end()) return Send({*text}, false).has_value();
    // Removing what is not there needs the same leave, and changes nothing either.
    const auto probe = zones_.ManagedZone(refused.name).value_or(Name()).Child("_ans-check");
    return probe && Send({Txt(*probe, "none")}, true);
  }

  Zones& zones_;
  Zones::Deadline begin_by_;
};

}  // namespace

Refusal Refusal::Of(Record record, bool removal, Error cause) {
  cause.message = fmt::format("the {} record at {} cannot be {}: {}", TypeName(record.type),
                              record.name.text(), removal ? "removed" : "written", cause.message);
  const bool lasting = !cause.transient();
  return {std::move(record), removal, std::move(cause), lasting};
}

Result<std::vector<Refusal>> ApplyPiecemeal(Zones& zones, const ChangeSet& changes,
                                            const std::vector<Record>& in_place,
                                            Zones::Deadline begin_by) {
  const Status whole = zones.Apply(changes, begin_by);
  if (whole) return std::vector<Refusal>();
  if (!TurnedDown(whole.error())) return Failure(whole.error());
  Piecemeal piecemeal(zones, begin_by);
  ANS_TRY(piecemeal.Sift(changes.remove, /*removal=*/true));
  ANS_TRY(piecemeal.Sift(changes.add, /*removal=*/false));
  ANS_TRY(piecemeal.ForgetMootOnes());
  piecemeal.FindLastingOnes(in_place);
  const auto is_about_the_record = [](const Refusal& refusal) {
    return !refusal.removal && (refusal.lasting || IsService(refusal.record));
  };
  if (!piecemeal.refusals.empty() && std::ranges::all_of(piecemeal.refusals, is_about_the_record)) {
    zones.ReportUp(piecemeal.refusals.front().record.name);
  }
  return std::move(piecemeal.refusals);
}

}  // namespace ans::dns
