#pragma once
#include <vector>

#include "dns/zones.h"

namespace ans::dns {

// One record that a zone would not take, or not give up.
struct Refusal {
  Record record;
  bool removal = false;
  Error error;  // names the record
  // It is about this record, and not a mishap or a key that the zone no longer knows.
  bool lasting = false;

  static Refusal Of(Record record, bool removal, Error cause);
};

// Zones::Apply, but what is turned down holds back nothing else. `in_place` are other values of
// ours, with which a zone can be asked whether it takes anything at all. Fails if the outcome is
// unknown.
Result<std::vector<Refusal>> ApplyPiecemeal(Zones& zones, const ChangeSet& changes,
                                            const std::vector<Record>& in_place,
                                            Zones::Deadline begin_by);

}  // namespace ans::dns
