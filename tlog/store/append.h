#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "tlog/log.h"

// The statements by which entries get into the log.
namespace ans::tlog {

// Makes `tx` the only writer of the log until it ends, or falls silent for too long.
// Returns the first sequence number that has no partition yet.
std::int64_t LockLog(db::Tx& tx, const LogOptions& options);
// Makes sure that a tree of that size can be stored.
void AddPartitions(db::Tx& tx, std::int64_t partitioned_until, std::int64_t tree_size,
                   const LogOptions& options);

// An entry that lacks only its sequence number.
struct Candidate {
  EventFacts facts;
  std::string log_id;
  std::string key_id;
  std::string event_hash;
  std::string leaf;
  std::string leaf_hash;

  // Wraps a submission in its envelope. Fails (kTooLarge) if the leaf would be too long.
  static Result<Candidate> Of(Submission submission, EventFacts facts, const SigningKey& log_key,
                              Time now);
};
using Candidates = std::vector<const Candidate*>;

struct Admission {
  Receipts receipts;  // for every candidate
  Candidates fresh;   // those to append
};

// Numbers the candidates from `tree_size` on, but for those that were sealed before, and those of
// another registrar that claim an agent or name which is not theirs.
Admission Admit(db::Tx& tx, const Candidates& candidates, std::int64_t tree_size,
                std::string_view own_registrar);

// Stores the entries and their hashes, and grows `tree`. Returns the rows of tlog_hashes.
std::vector<std::string> InsertEntries(db::Tx& tx, const Candidates& fresh, Frontier& tree,
                                       Time now);

}  // namespace ans::tlog
