#pragma once
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/db/database.h"
#include "dns/record.h"

// The tables dns_ledger and dns_doubts, which their migrations explain.
namespace ans::dns::ledger {

enum class State : std::uint8_t { kWriting, kWritten, kFound, kRemoving, kDoubted, kRefused };

struct Claim {
  std::string owner;
  Record record;
  State state = State::kWriting;
  std::optional<Time> busy_until;
  std::string refusal;  // why its last write or removal was turned down, if it was

  [[nodiscard]] bool settled() const { return state == State::kWritten || state == State::kFound; }
};

// With its doubts, as kDoubted claims that are busy until they are due.
std::vector<Claim> OfOwner(db::Tx& tx, std::string_view owner);
// Every owner's claims at these names, which stay locked until the transaction ends.
std::vector<Claim> LockNames(db::Tx& tx, const std::set<Name>& names);

void Save(db::Tx& tx, const std::vector<Claim>& claims);
void Drop(db::Tx& tx, const std::vector<Claim>& claims);

// Notes that the owner's update whose claims are busy until `lease` may yet land.
void Doubt(db::Tx& tx, std::string_view owner, Time lease);
// Those that end by `due_by`, or after `void_after`.
void DropDoubts(db::Tx& tx, std::string_view owner, Time due_by,
                Time void_after = FromUnixSeconds(kLastUnixSecond));

// Takes a claim out of that update, with its new state and refusal. False if it was not part of it.
bool Withdraw(db::Tx& tx, const Claim& claim, Time lease);
// Ends that update: what it was writing or removing has been, or else stays to be done. Returns
// how many claims that were.
std::int64_t Settle(db::Tx& tx, std::string_view owner, Time lease, bool applied);

}  // namespace ans::dns::ledger
