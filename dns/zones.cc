#include "dns/zones.h"

#include <algorithm>
#include <chrono>
#include <span>
#include <type_traits>
#include <utility>

#include "base/async/breaker.h"
#include "base/async/fiber.h"
#include "base/async/tenant.h"
#include "base/telemetry/metrics.h"
#include "dns/side_by_side.h"

namespace ans::dns {
namespace {

constexpr metrics::Metric kUpdates{"ans_dns_updates_total",
                                   "Updates sent to a zone's provider, by outcome."};
constexpr metrics::Metric kUpdateSeconds{"ans_dns_update_seconds", "How long an update took."};
constexpr metrics::Metric kZoneUp{"ans_dns_zone_up",
                                  "0 if the zone's last update failed and is to be tried again."};

struct Request {
  const ChangeSet* changes = nullptr;
  Zones::Deadline begin_by;
  std::optional<Status> outcome;
};

// As if the requests were applied one after another.
ChangeSet Merge(std::span<Request* const> batch) {
  std::map<Record, bool> wanted;
  for (const Request* request : batch) {
    for (const auto& record : request->changes->remove) wanted[record] = false;
    for (const auto& record : request->changes->add) {
      wanted.erase(record);  // the key holds the TTL
      wanted[record] = true;
    }
  }
  ChangeSet merged;
  for (const auto& [record, add] : wanted) (add ? merged.add : merged.remove).push_back(record);
  return merged;
}

Status Measure(Provider& provider, const ChangeSet& changes) {
  const auto start = std::chrono::steady_clock::now();
  Status status = provider.Apply(changes);
  const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
  const std::string zone = provider.label();
  metrics::ObserveSeconds(kUpdateSeconds, {{"zone", zone}}, took.count());
  metrics::Count(kUpdates, {{"zone", zone}, {"outcome", status ? "ok" : "failed"}});
  metrics::Set(kZoneUp, {{"zone", zone}}, status || !status.error().transient() ? 1 : 0);
  return status;
}

// A batch that may have failed through one of its requests is halved until that one is alone.
void Commit(Provider& provider, std::span<Request* const> batch) {
  std::vector<std::span<Request* const>> parts = {batch};
  std::optional<Status> outage;
  while (!parts.empty()) {
    const auto part = parts.back();
    parts.pop_back();
    const auto now = std::chrono::steady_clock::now();
    if (std::ranges::any_of(part,
                            [&](const Request* request) { return request->begin_by < now; })) {
      outage = outage.value_or(Unavailable("an update of zone " + provider.zone().text() +
                                           " waited too long for its turn"));
    }
    const Status status = outage ? *outage : Measure(provider, Merge(part));
    if (!status && !TurnedDown(status.error())) outage = status;
    if (status || outage || part.size() == 1) {
      for (Request* request : part) request->outcome = status;
      continue;
    }
    parts.push_back(part.subspan(part.size() / 2));
    parts.push_back(part.first(part.size() / 2));
  }
}

Result<std::unique_ptr<Provider>> Make(const Name& zone, const ProviderOptions& options,
                                       const Authority& authority) {
  return std::visit(
      [&]<typename Options>(const Options& chosen) {
        if constexpr (std::is_same_v<Options, ExecOptions>) {
          return MakeProvider(zone, chosen, authority);
        } else if constexpr (std::is_same_v<Options, ZoneFileOptions>) {
          return MakeProvider(zone, chosen, &authority);
        } else {
          return MakeProvider(zone, chosen);
        }
      },
      options);
}

}  // namespace

// Group commit: whoever gets the turn writes for all who are waiting.
class Zones::Writer {
 public:
  Status Apply(Provider& provider, const ChangeSet& changes, Deadline begin_by) {
    const std::string zone = "zone " + provider.zone().text();
    ANS_TRY(writes_.Pass(zone, [&] { return ApplyInTurn(provider, {&changes, begin_by}); }));
    // Outside the turn, so that the next update need not wait for this one to spread.
    return changes.add.empty() ? Status() : In(zone, provider.AwaitSync());
  }

  Result<std::vector<Record>> Sets(Provider& provider, const std::vector<Record>& records) {
    const std::string zone = "zone " + provider.zone().text();
    return reads_.Pass(zone, [&] { return In(zone, provider.Sets(records)); });
  }

 private:
  Status ApplyInTurn(Provider& provider, Request mine) {
    {
      const std::lock_guard lock(mutex_);
      waiting_.push_back(&mine);
    }
    const std::lock_guard turn(turn_);
    if (!mine.outcome) Commit(provider, TakeWaiting());
    return mine.outcome.value_or(Internal("an update ended without an outcome"));
  }

  std::vector<Request*> TakeWaiting() {
    const std::lock_guard lock(mutex_);
    return std::exchange(waiting_, {});
  }

  async::Breaker reads_;
  async::Breaker writes_;
  async::Semaphore turn_{1};
  std::mutex mutex_;
  std::vector<Request*> waiting_;
};

Status Zones::Configure(const std::vector<ZoneOptions>& zones, AuthorityOptions lookups) {
  std::map<Name, Zone> configured;
  for (const auto& options : zones) {
    if (options.name.root()) return Invalid("a zone has no name");
    const std::string context = "zone " + options.name.text();
    if (configured.contains(options.name)) return Invalid(context + " is configured twice");
    Zone& zone = configured[options.name];
    zone.writer = std::make_shared<Writer>();
    if (options.provider) {
      zone.provider = ANS_TRY(In(context, Make(options.name, *options.provider, authority_)));
    }
    lookups.zones.insert(options.name);
    if (!options.name_servers.empty()) lookups.name_servers[options.name] = options.name_servers;
  }
  const std::lock_guard lock(mutex_);
  // A zone keeps its queue, so that its old and new providers never write at once.
  for (auto& [name, zone] : configured) {
    if (const auto old = zones_.find(name); old != zones_.end()) zone.writer = old->second.writer;
  }
  zones_.swap(configured);
  authority_.Reconfigure(std::move(lookups));
  return {};
}

void Zones::Adopt(std::shared_ptr<Provider> provider) {
  const Name name = provider->zone();
  const std::lock_guard lock(mutex_);
  zones_[name] = {std::move(provider), std::make_shared<Writer>()};
}

Result<Zones::Zone> Zones::Find(const Name& name) const {
  const std::lock_guard lock(mutex_);
  for (Name candidate = name; !candidate.root(); candidate = candidate.Parent()) {
    const auto found = zones_.find(candidate);
    if (found == zones_.end()) continue;
    if (found->second.provider) return found->second;
    break;
  }
  return Forbidden(name.text() + " is in no zone that this registry manages");
}

std::optional<Name> Zones::ManagedZone(const Name& name) const {
  const auto zone = Find(name);
  return zone ? std::optional(zone->provider->zone()) : std::nullopt;
}

Status Zones::Accepts(const Record& record) const {
  const Zone zone = ANS_TRY(Find(record.name));
  return CheckWritable(zone.provider->zone(), record);
}

Result<std::vector<Zones::Share>> Zones::Divide(const ChangeSet& changes) const {
  std::vector<Share> shares;
  for (const auto list : {&ChangeSet::add, &ChangeSet::remove}) {
    for (const auto& record : changes.*list) {
      Zone zone = ANS_TRY(Find(record.name));
      ANS_TRY(CheckWritable(zone.provider->zone(), record));
      auto share = std::ranges::find_if(
          shares, [&](const Share& each) { return each.zone.writer == zone.writer; });
      if (share == shares.end()) share = shares.insert(share, {.zone = std::move(zone)});
      (share->changes.*list).push_back(record);
    }
  }
  return shares;
}

Status Zones::Apply(const ChangeSet& changes, Deadline begin_by) {
  const auto outcomes = SideBySide(ANS_TRY(Divide(changes)), [&](const Share& share) {
    return share.zone.writer->Apply(*share.zone.provider, share.changes, begin_by);
  });
  async::AwaitTurn();  // a whole batch has just woken
  for (const auto& outcome : outcomes) ANS_TRY(outcome);
  return {};
}

void Zones::ReportUp(const Name& name) const {
  if (const auto zone = Find(name)) metrics::Set(kZoneUp, {{"zone", zone->provider->label()}}, 1);
}

Result<std::vector<Record>> Zones::Sets(const std::vector<Record>& records) {
  const auto lists = SideBySide(ANS_TRY(Divide({.add = records})), [](const Share& share) {
    return share.zone.writer->Sets(*share.zone.provider, share.changes.add);
  });
  std::vector<Record> sets;
  for (const auto& list : lists) std::ranges::move(ANS_TRY(list), std::back_inserter(sets));
  return sets;
}

Result<std::vector<Record>> Zones::Held(const std::vector<Record>& records) {
  return Among(ANS_TRY(Sets(records)), records);
}

}  // namespace ans::dns
