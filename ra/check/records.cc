#include "ra/model/records.h"

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <set>

#include "base/db/database.h"
#include "dns/agent_records.h"
#include "dns/ledger/ledger.h"
#include "dns/zones.h"
#include "ra/check/check.h"
#include "ra/lifecycle/jobs.h"
#include "ra/model/stored.h"
#include "ra/providers/grants.h"
#include "ra/steps/host_records.h"

namespace ans::ra::check {
namespace {

// Their records are asked for all at once.
constexpr std::int64_t kRecordHoldersPerPage = 25;

// What one registration implies for the zones.
struct Expectation {
  Registration registration;
  std::string mark;
  std::vector<dns::Record> present;
  std::vector<dns::Record> absent;
  std::vector<dns::Record> unwanted;  // ours by the ledger, and wanted by no version
  std::vector<std::string> refusals;  // of what must be written or removed
};

// Changes whenever the host's registrations do. Empty while a job may be writing their records.
std::string MarkOf(db::Tx& tx, const dns::Name& host) {
  return tx
      .One(
          "SELECT CASE WHEN bool_or(EXISTS (SELECT FROM base_jobs WHERE kind = $2 AND key = $1)"
          " OR EXISTS (SELECT FROM ra_orders o JOIN base_jobs ON kind = $3 AND key = o.id::text"
          " WHERE registration_id = r.id)) THEN '' ELSE sum(revision)::text END"
          " FROM ra_registrations r WHERE fqdn = $1",
          {host.text(), job::kRecords, job::kOrder})[0]
      .text();
}

// Its challenges, and once it has ended its badges: values that no zone's owner would have written
// where we write. Of any other value, only the ledger knows whether it is ours.
std::vector<dns::Record> Spent(const Context& context, db::Tx& tx, const Registration& holder) {
  std::vector<dns::Record> spent;
  for (const db::Row& row : tx.Query("SELECT challenges FROM ra_orders WHERE registration_id = $1 "
                                     "ORDER BY position DESC LIMIT 10",
                                     {holder.id})) {
    std::ranges::move(RecordsFromJson(row[0].json()), std::back_inserter(spent));
  }
  if (!holder.pending() && !holder.live()) {
    std::ranges::copy_if(
        NameRecords(context.options, holder), std::back_inserter(spent),
        [&](const dns::Record& record) { return record.value.contains(holder.id); });
  }
  const Grants grants(tx, context.zones, spent);
  std::erase_if(spent, [&](const dns::Record& record) {
    return !grants.MayWrite(holder.provider_id, record.name) ||
           tx.Find("SELECT FROM dns_ledger WHERE name = $1 AND value = $2 LIMIT 1",
                   {record.name.text(), db::Bytes{record.value}});
  });
  return spent;
}

// The ledger is the host's, so only its first registration answers for it.
bool AnswersForLedger(db::Tx& tx, const Registration& holder) {
  return !tx.Find("SELECT FROM ra_registrations WHERE fqdn = $1 AND position < $2 LIMIT 1",
                  {holder.host.text(), holder.position});
}

// A job that keeps trying these would otherwise hide the host from the check for good.
std::vector<std::string> Refusals(db::Tx& tx, const Registration& holder) {
  std::vector<std::string> refusals;
  if (!AnswersForLedger(tx, holder)) return refusals;
  for (auto& claim : dns::ledger::OfOwner(tx, HostRecords::PublisherKey(holder.host))) {
    const bool matters = claim.state == dns::ledger::State::kRemoving || !IsOptional(claim.record);
    if (matters && !claim.refusal.empty()) refusals.push_back(std::move(claim.refusal));
  }
  return refusals;
}

Result<Expectation> Expect(const Context& context, const Registration& listed) {
  Expectation expected;
  ANS_TRY(context.database.Read([&](db::Tx& tx) -> Status {
    expected.mark = MarkOf(tx, listed.host);
    expected.registration = ANS_TRY(LoadRegistration(tx, listed.id));
    expected.refusals = Refusals(tx, expected.registration);
    return {};
  }));
  if (expected.mark.empty()) return expected;
  const Registration& holder = expected.registration;
  const HostRecords host = ANS_TRY(HostRecords::Load(context, holder.host));
  std::ranges::copy_if(WantedRecords(context.options, holder, host.registrations),
                       std::back_inserter(expected.present), [&](const dns::Record& record) {
                         return host.managed.contains(record) &&
                                holder.LastSighting(record).value_or(Sighted()).left_out.empty();
                       });
  ANS_TRY(context.database.Read([&](db::Tx& tx) -> Status {
    expected.absent = Spent(context, tx, holder);
    expected.unwanted.clear();
    if (!AnswersForLedger(tx, holder)) return {};
    for (auto& claim : dns::ledger::OfOwner(tx, HostRecords::PublisherKey(holder.host))) {
      if (!host.managed.contains(claim.record)) expected.unwanted.push_back(claim.record);
    }
    return {};
  }));
  return expected;
}

// Whether the zones hold each record. Those of a zone that cannot be asked are left out.
std::map<dns::Record, bool> AskZones(const Context& context, const std::vector<Expectation>& all,
                                     Page& page) {
  std::map<dns::Name, std::set<dns::Record>> questions;
  for (const Expectation& expected : all) {
    for (const auto* records : {&expected.present, &expected.absent}) {
      for (const dns::Record& record : *records) {
        if (const auto zone = context.zones.ManagedZone(record.name)) {
          questions[*zone].insert(record);
        }
      }
    }
  }
  std::map<dns::Record, bool> answers;
  for (const auto& [zone, records] : questions) {
    const auto held = context.zones.Held({records.begin(), records.end()});
    if (!held) {
      page.faults.push_back({"ZONE_UNREACHABLE", zone.text(), held.error().message});
      continue;
    }
    for (const dns::Record& record : records) answers[record] = false;
    for (const dns::Record& record : *held) answers[record] = true;
  }
  return answers;
}

std::vector<Fault> Differences(const Expectation& expected,
                               const std::map<dns::Record, bool>& held) {
  std::vector<Fault> faults;
  const auto report = [&](const char* code, const dns::Record& record) {
    faults.push_back({code, expected.registration.id, dns::ZoneLine(record)});
  };
  for (const dns::Record& record : expected.present) {
    if (held.contains(record) && !held.at(record)) report("MISSING_RECORD", record);
  }
  for (const dns::Record& record : expected.absent) {
    if (!held.contains(record) || !held.at(record)) continue;
    report(record.value.contains(expected.registration.id) ? "STRAY_RECORD" : "STRAY_CHALLENGE",
           record);
  }
  for (const dns::Record& record : expected.unwanted) report("STRAY_RECORD", record);
  return faults;
}

}  // namespace

Result<Page> Records(const Context& context, std::int64_t start) {
  const auto listed =
      ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<std::vector<Registration>> {
        return ListRegistrations(tx, {.after = start, .limit = kRecordHoldersPerPage});
      }));
  Page page;
  if (std::ssize(listed) == kRecordHoldersPerPage) page.next = listed.back().position;
  std::vector<Expectation> all;
  for (const Registration& registration : listed) {
    Expectation expected = ANS_TRY(Expect(context, registration));
    for (const std::string& refusal : expected.refusals) {
      page.faults.push_back({"REFUSED_RECORD", registration.id, refusal});
    }
    if (!expected.mark.empty()) all.push_back(std::move(expected));
  }
  page.checked = std::ssize(all);
  const auto held = AskZones(context, all, page);
  for (const Expectation& expected : all) {
    std::vector<Fault> faults = Differences(expected, held);
    if (faults.empty()) continue;
    // A host that has changed since it was read proves nothing.
    const std::string mark = ANS_TRY(context.database.Read(
        [&](db::Tx& tx) -> Result<std::string> { return MarkOf(tx, expected.registration.host); }));
    if (mark == expected.mark) std::ranges::move(faults, std::back_inserter(page.faults));
  }
  return page;
}

}  // namespace ans::ra::check
