#pragma once
#include <optional>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "base/notice.h"
#include "tlog/proof/event.h"

namespace ans::tlog {
class Log;
}

// Events wait here between the transaction that decided them and the log.
namespace ans::ra {

struct OutboxEntry {
  std::optional<std::string> registration_id;  // none for a notice
  tlog::Submission submission;
};

// Entries of one `lane` are sealed in the order in which they were added.
void AddToOutbox(db::Tx& tx, std::string_view lane, const OutboxEntry& entry, Time now);
std::vector<OutboxEntry> ReadOutbox(db::Tx& tx, std::string_view lane, int limit);
// False if someone else has done so.
bool RemoveFromOutbox(db::Tx& tx, std::string_view lane, std::string_view log_id);
bool HasUnsealedEvents(db::Tx& tx, std::string_view registration_id);

Status SealNotice(db::Tx& tx, tlog::Log& log, std::string_view kind, const Json& data);
// SealNotice for the folders below this one. A failure fails the whole transaction.
NoticeSink NoticesTo(tlog::Log& log);

}  // namespace ans::ra
