#include "ra/operations/status.h"

#include <algorithm>
#include <set>

#include "dns/agent_records.h"
#include "ra/model/changes.h"
#include "ra/model/records.h"
#include "ra/model/stored.h"
#include "ra/providers/grants.h"

namespace ans::ra {
namespace {

// The records with which the owner can vouch for the identity keys that are good, or for all.
std::set<dns::Record> IdentityRecords(const Options& options, const Registration& registration,
                                      bool only_good) {
  std::set<dns::Record> records;
  if (only_good && !registration.pending() && !registration.live()) return records;
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind == CertificateKind::kIdentity &&
        !(only_good && certificate.role == Role::kRetired)) {
      records.insert(
          Stored(dns::IdentityRecord(registration.host, certificate.spki, options.record_ttl)));
    }
  }
  return records;
}

void ListRecords(const Context& context, db::Tx& tx, RegistrationStatus& status) {
  const Options& options = context.options;
  const Registration& registration = status.registration;
  std::vector<Registration> host;
  if (!registration.certificates.empty()) host = LoadProved(tx, registration.host);
  // The two were read at different moments, and must agree.
  std::erase_if(host, [&](const Registration& other) { return other.id == registration.id; });
  host.push_back(registration);

  std::vector<dns::Record> wanted = WantedRecords(options, registration, host);
  // A renewal also waits for the new certificate's records at the ports of those that share it.
  for (const Registration& version : host) {
    for (const HeldCertificate& next : version.certificates) {
      if (next.role != Role::kNext || next.order_id != status.order.id) continue;
      for (const dns::Record& record : TlsaRecords(options, version, next)) {
        if (std::ranges::find(wanted, record) == wanted.end()) wanted.push_back(record);
      }
    }
  }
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
  for (const dns::Record& record : wanted) {
    status.records.push_back(
        {record, grants.MayWrite(registration.provider_id, record.name), !IsOptional(record)});
  }
  for (const dns::Record& record : IdentityRecords(options, registration, true)) {
    status.records.push_back({.record = record, .required = false});
  }
  std::ranges::copy_if(
      stale, std::back_inserter(status.records_to_remove),
      [&](const auto& record) { return !grants.MayWrite(registration.provider_id, record.name); });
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
    ListRecords(context, tx, status);
    return status;
  });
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
