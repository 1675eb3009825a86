#pragma once
#include <cstdint>
#include <vector>

#include "ra/context.h"
#include "ra/model/registration.h"

// A host's versions share its record sets. One that outgrows a DNS message, or what a secondary
// will hold, stops the transfers of the whole zone, and so harms every other host in it.
namespace ans::ra {

// Of record sets, the most that any one has.
struct RecordLoad {
  std::int64_t bytes = 0;
  std::int64_t values = 0;
};

// Refuses `wanted` unless the host has room for it beside its provider's other versions, of which
// `proved` are those that LoadProved gives. Returns its own load, to be stored with it.
Result<RecordLoad> CheckHostHasRoom(const Options& options, db::Tx& tx, const Registration& wanted,
                                    const std::vector<Registration>& proved);

}  // namespace ans::ra
