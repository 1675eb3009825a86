#pragma once
#include "ra/check/check.h"

// Agents for which nothing that is sealed vouches.
namespace ans::ra::check {

// VOID_ENTRY, for the entries from `first` to `last`.
void CheckVoidEntries(const Context& context, db::Tx& tx, std::int64_t first, std::int64_t last,
                      Page& page);

// UNSEALED_REINSTATEMENT, for the registrations after position `start`, up to `last`.
void CheckReinstatements(db::Tx& tx, std::int64_t start, std::int64_t last, Page& page);

}  // namespace ans::ra::check
