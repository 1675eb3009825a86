#include "ra/integrity/local_source.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "ra/integrity/excuses.h"
#include "ra/lifecycle/outbox.h"
#include "tlog/log.h"
#include "tlog/reader.h"

namespace ans::ra::integrity {

Result<monitor::SealedHost> LocalSource::Sealed(const dns::Name& host) {
  monitor::SealedHost agents;
  tlog::EntryQuery query{.host = host.text(), .only_agents = true, .limit = 100};
  for (bool more = true; more;) {
    const tlog::EntryPage page = ANS_TRY(context_.log.reader().Entries(query));
    for (const tlog::Entry& entry : page.entries) {
      const tlog::Envelope envelope = ANS_TRY(tlog::Envelope::Parse(entry.leaf));
      ANS_TRY(monitor::ApplyEntry(entry.log_id, ANS_TRY(ParseJson(envelope.submission.event)),
                                  agents, entry.producer_key_compromised));
      query.first = entry.sequence_number + 1;
    }
    more = page.more;
  }
  return agents;
}

Result<monitor::Unsealed> LocalSource::NotSealed(const dns::Name& host) {
  return context_.database.Read([&](db::Tx& tx) -> Result<monitor::Unsealed> {
    monitor::Unsealed unsealed;
    // In this order, an event that is sealed meanwhile shows as a new log id.
    unsealed.changing = !ReadOutbox(tx, host.text(), 1).empty();
    std::vector<Registration> registrations = LoadProved(tx, host);
    // The holder may serve a new version's files before that version is proved.
    if (!registrations.empty()) {
      std::ranges::move(LoadUnproved(tx, host, registrations.back().provider_id),
                        std::back_inserter(registrations));
    }
    for (const Registration& registration : registrations) {
      if (registration.live()) unsealed.log_ids.insert(registration.log_id.value_or(""));
    }
    ANS_TRY(AddExcuses(context_, tx, host, registrations, unsealed));
    return unsealed;
  });
}

Result<monitor::Absences> LocalSource::Missing(const dns::Name& host) {
  monitor::Absences absences;
  for (const db::Row& row : ANS_TRY(context_.database.Query(
           "SELECT subject, since FROM ra_monitor_absences WHERE fqdn = $1", {host.text()}))) {
    absences.emplace(row[0].text(), row[1].time());
  }
  return absences;
}

Status LocalSource::KeepMissing(const dns::Name& host, const monitor::Absences& absences) {
  return context_.database.Transact([&](db::Tx& tx) -> Status {
    tx.Lock("ra.absences/" + host.text());
    tx.Send("DELETE FROM ra_monitor_absences WHERE fqdn = $1", {host.text()});
    for (const auto& [subject, since] : absences) {
      tx.Send("INSERT INTO ra_monitor_absences VALUES ($1, $2, $3)", {host.text(), subject, since});
    }
    return {};
  });
}

}  // namespace ans::ra::integrity
