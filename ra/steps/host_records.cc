#include "ra/steps/host_records.h"

#include <algorithm>

#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "dns/ledger/publisher.h"
#include "dns/zones.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/records.h"
#include "ra/providers/grants.h"

namespace ans::ra {
namespace {

constexpr metrics::Metric kRepaired{"ans_dns_records_repaired_total",
                                    "Records that had gone from a managed zone and were put back"};

// Ending a grant stops new writes, but pulls no record from under a live agent, not even one that
// is being written again after a fault.
std::vector<dns::Record> KeptWithoutGrant(db::Tx& tx, const Registration& registration) {
  const std::string owner = HostRecords::PublisherKey(registration.host);
  return registration.live() ? dns::Publisher::Claimed(tx, owner)
                             : dns::Publisher::Written(tx, owner);
}

}  // namespace

Result<HostRecords> HostRecords::Load(const Context& context, const dns::Name& host) {
  return context.database.Read([&](db::Tx& tx) -> Result<HostRecords> {
    HostRecords loaded{.registrations = LoadProved(tx, host)};
    for (const Registration& registration : loaded.registrations) {
      const auto wanted = WantedRecords(context.options, registration, loaded.registrations);
      const Grants grants(tx, context.zones, wanted);
      std::optional<std::vector<dns::Record>> kept;
      for (const dns::Record& record : wanted) {
        if (grants.MayWrite(registration.provider_id, record.name)) {
          loaded.managed.insert(record);
        } else if (context.zones.ManagedZone(record.name)) {
          if (!kept) kept = KeptWithoutGrant(tx, registration);
          if (std::ranges::binary_search(*kept, record)) loaded.managed.insert(record);
        }
      }
    }
    return loaded;
  });
}

Status PublishOrRepair(const Context& context, const jobs::Job& job, const dns::Name& name,
                       const HostRecords& host) {
  const std::string owner = HostRecords::PublisherKey(name);
  const std::vector<dns::Record> desired(host.managed.begin(), host.managed.end());
  const db::Rows asked = ANS_TRY(context.database.Query(
      "SELECT asked_at FROM ra_monitor_repairs WHERE fqdn = $1", {name.text()}));
  if (asked.empty()) return context.publisher.Set(owner, desired, &job);

  std::vector<std::string> lines;
  for (const dns::Record& record : ANS_TRY(context.publisher.Repair(owner, desired, &job))) {
    lines.push_back(dns::ZoneLine(record));
    log::Warn("a record had gone from a managed zone, and was put back",
              {{"record", lines.back()}});
    metrics::Count(kRepaired);
  }
  return context.database.Transact([&](db::Tx& tx) -> Status {
    Transaction change(context, tx, name, kSystem);
    tx.Exec("DELETE FROM ra_monitor_repairs WHERE fqdn = $1 AND asked_at = $2",
            {name.text(), asked[0][0].time()});
    for (const Registration& registration : LoadProved(tx, name)) {
      if (lines.empty() || !registration.live()) continue;
      change.Note(registration, "dns_drift_repaired", Join(lines, "; "));
    }
    return {};
  });
}

}  // namespace ans::ra
