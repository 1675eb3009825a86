#include "ra/operations/status.h"

#include <algorithm>
#include <set>

#include <ranges>
#include "dns/domain_connect/service.h"
#include "dns/zones.h"
#include "ra/model/changes.h"
#include "ra/model/records.h"
#include "ra/providers/consents.h"
#include "ra/providers/grants.h"
#include "ra/providers/providers.h"

namespace ans::ra {
namespace {

// Another version's sighting counts only for want of one's own.
Sighted LastSighting(const std::vector<Registration>& host, const dns::Record& record) {
  for (const Registration& version : std::views::reverse(host)) {
    if (auto last = version.LastSighting(record)) return *std::move(last);
  }
  return {};
}

Result<DnsHostOffer> OfferOf(const Context& context, db::Tx& tx, const Connection& connection,
                             const std::vector<ListedRecord>& records) {
  std::vector<dns::Record> missing;
  for (const ListedRecord& listed : records) {
    if (!listed.managed && !listed.seen) missing.push_back(listed.record);
  }
  const Provider provider = ANS_TRY(LoadProvider(tx, connection.user));
  const auto links = ANS_TRY(context.domain_connect->LinksOf(
      connection, provider.name + " (" + provider.id + ")", missing));
  return DnsHostOffer{connection.dns_host.name, connection.dns_host.domain.text(),
                      connection.consent == dns::domain_connect::Consent::kGiven, links.apply,
                      links.consent};
}

std::vector<dns::Record> AwaitedRecords(const Options& options, const RegistrationStatus& status,
                                        const std::vector<Registration>& host) {
  std::vector<dns::Record> wanted = WantedRecords(options, status.registration, host);
  // A renewal also waits for the new certificate's records at the ports of those that share it.
  for (const Registration& version : host) {
    for (const HeldCertificate& next : version.certificates) {
      if (next.role != Role::kNext || next.order_id != status.order.id) continue;
      for (const dns::Record& record : TlsaRecords(options, version, next)) {
        if (std::ranges::find(wanted, record) == wanted.end()) wanted.push_back(record);
      }
    }
  }
  return wanted;
}

Status ListRecords(const Context& context, db::Tx& tx, RegistrationStatus& status) {
  const Options& options = context.options;
  const Registration& registration = status.registration;
  std::vector<Registration> host;
  if (!registration.certificates.empty()) host = LoadProved(tx, registration.host);
  // The two were read at different moments, and must agree.
  std::erase_if(host, [&](const Registration& other) { return other.id == registration.id; });
  host.push_back(registration);

  std::vector<dns::Record> wanted = AwaitedRecords(options, status, host);
  std::vector<dns::Record> stale = StaleRecords(options, registration, host);
  auto& challenges = status.order.stage == Stage::kProving ? wanted : stale;
  challenges.insert(challenges.begin(), status.order.challenges.begin(),
                    status.order.challenges.end());

  std::set<dns::Record> stale_identities = IdentityRecords(options, registration, false);
  for (const Registration& version : host) {
    for (const auto& record : IdentityRecords(options, version, true))
      stale_identities.erase(record);
  }
  stale.insert(stale.end(), stale_identities.begin(), stale_identities.end());

  std::vector<dns::Record> all = wanted;
  all.insert(all.end(), stale.begin(), stale.end());
  const Grants grants(tx, context.zones, all);
  const std::optional<Connection> connection = ConnectionOf(context, tx, registration);
  for (const dns::Record& record : wanted) {
    const Sighted last = LastSighting(host, record);
    const bool left_out = !last.left_out.empty();
    if (left_out && std::ranges::count(status.notes, last.left_out) == 0) {
      status.notes.push_back(last.left_out);
    }
    // TLSA stays listed, since the owner may yet find a way to publish it.
    if (left_out && dns::IsService(record)) continue;
    const bool managed = grants.MayWrite(registration.provider_id, record.name) ||
                         (connection && connection->Writes(record));
    status.records.push_back({record, managed, !IsOptional(record) && !left_out, last.seen});
  }
  for (const dns::Record& record : IdentityRecords(options, registration, true)) {
    status.records.push_back(
        {.record = record, .required = false, .seen = LastSighting(host, record).seen});
  }
  std::ranges::copy_if(stale, std::back_inserter(status.records_to_remove),
                       [&](const auto& record) {
                         return !grants.MayWrite(registration.provider_id, record.name) &&
                                !(connection && connection->Removes(record));
                       });
  if (connection && (registration.pending() || registration.live())) {
    status.offer = ANS_TRY(OfferOf(context, tx, *connection, status.records));
  }
  return {};
}

// Each statement sees its own moment, so they are read again if a change came between them.
Result<RegistrationStatus> LoadProgress(db::Tx& tx, const std::string& id) {
  while (true) {
    RegistrationStatus status{.registration = ANS_TRY(LoadRegistration(tx, id))};
    status.order = NewestOrder(tx, id);
    if (tx.One("SELECT revision FROM ra_registrations WHERE id = $1", {id})[0].integer() ==
        status.registration.revision) {
      return status;
    }
  }
}

}  // namespace

Result<RegistrationStatus> LoadStatus(const Context& context, const std::string& registration_id) {
  return context.database.Read([&](db::Tx& tx) -> Result<RegistrationStatus> {
    RegistrationStatus status = ANS_TRY(LoadProgress(tx, registration_id));
    ANS_TRY(ListRecords(context, tx, status));
    return status;
  });
}

Result<std::vector<dns::Sighting>> LookForListed(const Context& context,
                                                 const std::string& registration_id) {
  std::vector<dns::Record> records;
  for (const ListedRecord& listed : ANS_TRY(LoadStatus(context, registration_id)).records) {
    records.push_back(listed.record);
  }
  return context.zones.authority().Check(records);
}

Result<RegistrationStatus> AwaitStatus(const Context& context, const std::string& registration_id,
                                       Duration limit, std::optional<std::int64_t> after_revision) {
  if (limit <= 0s) return LoadStatus(context, registration_id);
  const auto settled = [&] {
    return context.database.Read([&](db::Tx& tx) -> Result<bool> {
      const db::Row row = tx.One(
          "SELECT revision, waiting_for, state NOT LIKE 'PENDING%' "
          "AND NOT EXISTS (SELECT FROM ra_outbox WHERE registration_id = $1) "
          "AND NOT EXISTS (SELECT FROM ra_orders WHERE registration_id = $1 "
          "AND stage NOT IN ('done', 'failed')) FROM ra_registrations WHERE id = $1",
          {registration_id});
      if (after_revision) return row[0].integer() > *after_revision;
      return row[2].boolean() || Waiting{.what = row[1].text()}.needs_owner();
    });
  };
  ANS_TRY(context.changes.Await(registration_id, limit, settled,
                                after_revision ? Changes::Step::kMinor : Changes::Step::kMajor));
  return LoadStatus(context, registration_id);
}

}  // namespace ans::ra
