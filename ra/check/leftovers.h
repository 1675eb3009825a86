#pragma once
#include "ra/check/check.h"

// What a restore, a failover or a database that was wrongly set up leaves behind.
namespace ans::ra::check {

// DATABASE_RESTORED, RECOVERY_UNFINISHED and GARBLED_TEXT. It works while the log stands still.
Status CheckDatabaseItself(const Context& context, Page& page);

// Whether the registrations and the CA's books know what the entries from `first` up to `end` say.
void CheckBooks(const Context& context, db::Tx& tx, std::int64_t first, std::int64_t end,
                Page& page);

}  // namespace ans::ra::check
