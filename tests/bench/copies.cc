// A large registry, sooner than registering would make it.
#include <fmt/format.h>

#include "base/text/strings.h"
#include "cmd/cli/output.h"
#include "dns/ledger/publisher.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

// Each table that holds something of a live agent, and which of its rows are the model's.
constexpr std::array<std::pair<const char*, const char*>, 8> kAgentRows{{
    {"ra_registrations", "id = $1::text::uuid"},
    {"ra_orders", "registration_id = $1::text::uuid"},
    {"ra_certificates", "registration_id = $1::text::uuid"},
    {"ra_history", "registration_id = $1::text::uuid"},
    {"ca_owners", "owner = $1"},
    {"ca_certificates", "owner = $1"},
    {"base_jobs", "kind = 'ra.timer' AND key = $1"},
    {"dns_ledger", "starts_with(owner, 'host/' || $2)"},
}};

// How a copy's column differs from the model's. `copy` is the copy's label.
std::string Changed(const std::string& table, const std::string& column, const std::string& type) {
  if (type == "uuid") return fmt::format("md5({}::text || copy)::uuid", column);
  if (type == "text") {
    return fmt::format("replace(replace({}, $1, md5($1 || copy)::uuid::text), $2, copy)", column);
  }
  if (column == "fingerprint" || (table == "ca_certificates" && column == "serial")) {
    return fmt::format("sha256({} || copy::bytea)", column);
  }
  return column;
}

void CopyRows(db::Database& database, const std::string& id, const std::string& label,
              const std::vector<std::string>& copies) {
  for (const auto& [table, condition] : kAgentRows) {
    std::vector<std::string> columns;
    std::vector<std::string> values;
    for (const db::Row& row : Must(database.Query(
             "SELECT column_name, data_type FROM information_schema.columns "
             "WHERE table_name = $1 AND is_identity = 'NO' AND is_generated = 'NEVER'",
             {table}))) {
      columns.push_back(row[0].text());
      values.push_back(columns.back() == "request_key"
                           ? "request_key || copy"
                           : Changed(table, columns.back(), row[1].text()));
    }
    Must(database.Query(
        fmt::format("INSERT INTO {0} ({1}) SELECT {2} FROM unnest($3::text[]) copy, {0} WHERE {3}",
                    table, Join(columns, ", "), Join(values, ", "), condition),
        {id, label, copies}));
  }
}

void CopyRecords(const Rig& rig, const std::vector<dns::Record>& records, const std::string& label,
                 const std::vector<std::string>& copies) {
  constexpr std::size_t kRecordsInAnUpdate = 200;
  std::vector<dns::ChangeSet> updates;
  for (const std::string& copy : copies) {
    if (updates.empty() || updates.back().add.size() >= kRecordsInAnUpdate) updates.emplace_back();
    for (dns::Record record : records) {
      std::string name = record.name.text();
      record.name = Must(dns::Name::Parse(name.replace(name.find(label), label.size(), copy)));
      updates.back().add.push_back(std::move(record));
    }
  }
  // Knot takes the updates that are waiting as one.
  Rate(std::ssize(updates), 32, [&](std::int64_t i) { Must(rig.AsOwner()->Apply(updates[i])); });
}

}  // namespace

void CopyAgents(Rig& rig, std::int64_t count) {
  db::Database database({.url = rig.Env("ANS_DATABASE_URL"), .statement_timeout = 10min});
  const Json model = rig.Register(rig.NewRequest(true, kZoneOfCopies));
  const std::string host = model["fqdn"];
  const std::string label = Split(host, '.')[0];
  const auto records = Must(database.Read([&](db::Tx& tx) -> Result<std::vector<dns::Record>> {
    return dns::Publisher::Written(tx, "host/" + host);
  }));
  for (std::int64_t left = count - 1; left > 0;) {
    cmd::PrintProgress(fmt::format("  filling: {} agents to go", left));
    std::vector<std::string> copies(std::min<std::int64_t>(left, 10'000));
    for (std::string& copy : copies) copy = test::UniqueLabel();
    Rate(2, 2, [&](std::int64_t part) {
      if (part == 0) CopyRows(database, model["registration_id"], label, copies);
      if (part == 1) CopyRecords(rig, records, label, copies);
    });
    left -= std::ssize(copies);
  }
  rig.Rest();
}

}  // namespace ans::bench
