#include "dns/ledger/ledger.h"

#include <algorithm>
#include <array>
#include <utility>

#include "base/telemetry/log.h"
#include "base/text/encoding.h"

namespace ans::dns::ledger {
namespace {

constexpr std::array<std::string_view, 6> kStateNames = {"writing",  "written", "found",
                                                         "removing", "doubted", "refused"};

std::vector<Claim> ClaimsOf(const db::Rows& rows) {
  std::vector<Claim> claims;
  for (const auto& row : rows) {
    auto name = Name::Parse(row["name"].text());
    const auto type = ParseType(row["type"].text());
    if (!name || !type) {
      log::Error("dns_ledger holds a malformed record", {{"owner", row["owner"].text()}});
      continue;
    }
    const auto state = std::ranges::find(kStateNames, row["state"].text()) - kStateNames.begin();
    claims.push_back({.owner = row["owner"].text(),
                      .record = {*std::move(name), *type, row["value"].bytes(),
                                 static_cast<std::uint32_t>(row["ttl"].integer())},
                      .state = static_cast<State>(state),
                      .busy_until = row["busy_until"].optional_time(),
                      .refusal = row["refusal"].text()});
  }
  return claims;
}

// Claims as one array for each column.
struct Columns {
  explicit Columns(const std::vector<Claim>& claims) {
    for (const auto& claim : claims) {
      owners.push_back(claim.owner);
      names.push_back(claim.record.name.text());
      types.push_back(TypeName(claim.record.type));
      values.push_back(Hex(claim.record.value));
      ttls.push_back(claim.record.ttl);
      states.push_back(kStateNames.at(std::to_underlying(claim.state)));
      busy_until.push_back(claim.busy_until);
      refusals.push_back(claim.refusal);
    }
  }
  std::vector<std::string> owners, names, types, values, refusals;
  std::vector<std::uint32_t> ttls;
  std::vector<std::string_view> states;
  std::vector<std::optional<Time>> busy_until;
};

}  // namespace

std::vector<Claim> OfOwner(db::Tx& tx, std::string_view owner) {
  return ClaimsOf(tx.Query(
      "SELECT owner, name, type, value, ttl, state, busy_until, refusal FROM dns_ledger "
      "WHERE owner = $1 UNION ALL "
      "SELECT owner, name, type, value, ttl, 'doubted', until, '' FROM dns_doubts WHERE owner = $1",
      {owner}));
}

std::vector<Claim> LockNames(db::Tx& tx, const std::set<Name>& names) {
  std::vector<std::string> texts;
  texts.reserve(names.size());
  for (const auto& name : names) texts.push_back(name.text());
  // In one order for everyone, so that no two wait for each other.
  tx.Send(
      "SELECT pg_advisory_xact_lock(hashtextextended('dns:' || name, 0)) "
      "FROM unnest($1::text[]) AS name",
      {texts});
  // The subquery hides the array's length, for whose sake PostgreSQL would plan this every time.
  return ClaimsOf(
      tx.Query("SELECT * FROM dns_ledger WHERE name = ANY((SELECT $1::text[])::text[])", {texts}));
}

void Save(db::Tx& tx, const std::vector<Claim>& claims) {
  if (claims.empty()) return;
  const Columns all(claims);
  tx.Send(R"(
      INSERT INTO dns_ledger (owner, name, type, value_sha256, value, ttl, state, busy_until, refusal)
      SELECT owner, name, type, sha256(decode(hex, 'hex')), decode(hex, 'hex'), ttl, state, busy, why
      FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::integer[], $6::text[],
                  $7::timestamptz[], $8::text[])
           AS claim (owner, name, type, hex, ttl, state, busy, why)
      ON CONFLICT (owner, name, type, value_sha256) DO UPDATE
      SET ttl = excluded.ttl, state = excluded.state, busy_until = excluded.busy_until,
          refusal = excluded.refusal)",
          {all.owners, all.names, all.types, all.values, all.ttls, all.states, all.busy_until,
           all.refusals});
}

void Drop(db::Tx& tx, const std::vector<Claim>& claims) {
  for (const auto& claim : claims) {
    const Record& record = claim.record;
    tx.Send(
        "DELETE FROM dns_ledger "
        "WHERE owner = $1 AND name = $2 AND type = $3 AND value_sha256 = sha256($4::bytea)",
        {claim.owner, record.name.text(), TypeName(record.type), db::Bytes{record.value}});
  }
}

void Doubt(db::Tx& tx, std::string_view owner, Time lease) {
  tx.Send(R"(
      INSERT INTO dns_doubts
      SELECT owner, name, type, value_sha256, value, ttl, busy_until FROM dns_ledger
      WHERE owner = $1 AND busy_until = $2
      ON CONFLICT (owner, name, type, value_sha256) DO UPDATE
      SET until = GREATEST(dns_doubts.until, excluded.until))",
          {owner, lease});
}

void DropDoubts(db::Tx& tx, std::string_view owner, Time due_by, Time void_after) {
  tx.Send("DELETE FROM dns_doubts WHERE owner = $1 AND (until <= $2 OR until > $3)",
          {owner, due_by, void_after});
}

bool Withdraw(db::Tx& tx, const Claim& claim, Time lease) {
  const Record& record = claim.record;
  return tx.Exec(
             "UPDATE dns_ledger SET state = $6, refusal = $7, busy_until = NULL WHERE owner = $1 "
             "AND name = $2 AND type = $3 AND value_sha256 = sha256($4::bytea) AND busy_until = $5",
             {claim.owner, record.name.text(), TypeName(record.type), db::Bytes{record.value},
              lease, kStateNames.at(std::to_underlying(claim.state)), claim.refusal}) != 0;
}

std::int64_t Settle(db::Tx& tx, std::string_view owner, Time lease, bool applied) {
  // Only busy rows were part of the update. Another owner may have handed over one more since.
  constexpr std::string_view kApplied = R"(
      WITH removed AS (
        DELETE FROM dns_ledger WHERE owner = $1 AND busy_until = $2 AND state = 'removing'
        RETURNING 1
      ), written AS (
        UPDATE dns_ledger SET state = 'written', busy_until = NULL, refusal = ''
        WHERE owner = $1 AND busy_until = $2 AND state = 'writing' RETURNING 1)
      TABLE removed UNION ALL TABLE written)";
  constexpr std::string_view kFailed =
      "UPDATE dns_ledger SET busy_until = NULL WHERE owner = $1 AND busy_until = $2 RETURNING 1";
  return std::ssize(tx.Query(applied ? kApplied : kFailed, {owner, lease}));
}

}  // namespace ans::dns::ledger
