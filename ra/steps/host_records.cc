#include "ra/steps/host_records.h"

#include <algorithm>

#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "dns/domain_connect/service.h"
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

std::vector<Connection> ConnectionsOf(const Context& context, db::Tx& tx, const dns::Name& host,
                                      const std::vector<Registration>& registrations) {
  if (context.domain_connect == nullptr) return {};
  std::vector<std::string> providers;
  providers.reserve(registrations.size());
  for (const Registration& each : registrations) providers.push_back(each.provider_id);
  return dns::domain_connect::ConnectionsAt(tx, host, providers);
}

// Neither a zone's outage nor a DNS host's may keep us from the other.
Result<dns::Publication> PublishEverywhere(const Context& context, const jobs::Job& job,
                                           const std::string& owner, const HostRecords& host,
                                           bool repair) {
  auto all =
      context.publisher.Publish(owner, {host.managed.begin(), host.managed.end()}, &job, repair);
  for (const Connection& connection : host.connections) {
    std::vector<dns::Record> desired;
    for (const auto& [record, provider_id] : host.consented) {
      if (provider_id == connection.user) desired.push_back(record);
    }
    const auto part = context.domain_connect->Publish(connection, owner, desired, &job, repair);
    if (!part) all = part;
    if (!all) continue;
    std::ranges::copy(part->repaired, std::back_inserter(all->repaired));
    std::ranges::copy(part->refused, std::back_inserter(all->refused));
  }
  return all;
}

}  // namespace

Result<HostRecords> HostRecords::Load(const Context& context, const dns::Name& host) {
  return context.database.Read([&](db::Tx& tx) -> Result<HostRecords> {
    HostRecords loaded{.registrations = LoadProved(tx, host)};
    loaded.connections = ConnectionsOf(context, tx, host, loaded.registrations);
    for (const Registration& registration : loaded.registrations) {
      const auto own =
          std::ranges::find(loaded.connections, registration.provider_id, &Connection::user);
      const auto wanted = WantedRecords(context.options, registration, loaded.registrations);
      const Grants grants(tx, context.zones, wanted);
      std::optional<std::vector<dns::Record>> kept;
      for (const dns::Record& record : wanted) {
        if (grants.MayWrite(registration.provider_id, record.name)) {
          loaded.managed.insert(record);
        } else if (own != loaded.connections.end() && own->Writes(record)) {
          loaded.consented[record] = registration.provider_id;
        } else if (context.zones.ManagedZone(record.name)) {
          if (!kept) kept = KeptWithoutGrant(tx, registration);
          if (std::ranges::binary_search(*kept, record)) loaded.managed.insert(record);
        }
      }
    }
    return loaded;
  });
}

Result<dns::Publication> PublishOrRepair(const Context& context, const jobs::Job& job,
                                         const dns::Name& name, const HostRecords& host) {
  const db::Rows asked = ANS_TRY(context.database.Query(
      "SELECT asked_at FROM ra_monitor_repairs WHERE fqdn = $1", {name.text()}));
  dns::Publication outcome = ANS_TRY(
      PublishEverywhere(context, job, HostRecords::PublisherKey(name), host, !asked.empty()));
  if (asked.empty()) return outcome;

  std::vector<std::string> lines;
  for (const dns::Record& record : outcome.repaired) {
    lines.push_back(dns::ZoneLine(record));
    log::Warn("a record had gone from a managed zone, and was put back",
              {{"record", lines.back()}});
    metrics::Count(kRepaired);
  }
  ANS_TRY(context.database.Transact([&](db::Tx& tx) -> Status {
    Transaction change(context, tx, name, kSystem);
    tx.Exec("DELETE FROM ra_monitor_repairs WHERE fqdn = $1 AND asked_at = $2",
            {name.text(), asked[0][0].time()});
    for (const Registration& registration : LoadProved(tx, name)) {
      if (lines.empty() || !registration.live()) continue;
      change.Note(registration, "dns_drift_repaired", Join(lines, "; "));
    }
    return {};
  }));
  return outcome;
}

}  // namespace ans::ra
