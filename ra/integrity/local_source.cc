#include "ra/integrity/local_source.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "ra/lifecycle/outbox.h"
#include "ra/model/records.h"
#include "tlog/log.h"
#include "tlog/reader.h"

namespace ans::ra::integrity {
namespace {

// Records are published before they are sealed, and an owner may leave them long after.
void AddRecords(const ra::Options& options, const Registration& registration,
                monitor::Unsealed& unsealed) {
  if (registration.Current(CertificateKind::kIdentity) == nullptr) return;
  const auto add = [&](const std::vector<dns::Record>& records) {
    for (const dns::Record& record : records)
      unsealed.digests.insert(monitor::Unsealed::DigestOf(record));
  };
  add(NameRecords(options, registration));
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind != CertificateKind::kServer) continue;
    add(TlsaRecords(options, registration, certificate));
  }
}

// Anyone may apply for any host, so until validation only its present provider is believed.
void AddComingDocuments(const Registration& coming, const std::vector<Registration>& host,
                        monitor::Unsealed& unsealed) {
  const auto same_provider = [&](const Registration& other) {
    return other.live() && other.provider_id == coming.provider_id;
  };
  if (coming.state == State::kPendingValidation && std::ranges::none_of(host, same_provider))
    return;
  if (!coming.profile.card_hash.empty()) unsealed.digests.insert(coming.profile.card_hash);
  for (const Schema& schema : coming.profile.schemas) unsealed.digests.insert(schema.hash);
}

}  // namespace

Result<monitor::SealedHost> LocalSource::Sealed(const dns::Name& host) {
  monitor::SealedHost agents;
  tlog::EntryQuery query{.host = host.text(), .only_agents = true, .limit = 100};
  for (bool more = true; more;) {
    const tlog::EntryPage page = ANS_TRY(context_.log.reader().Entries(query));
    for (const tlog::Entry& entry : page.entries) {
      const tlog::Envelope envelope = ANS_TRY(tlog::Envelope::Parse(entry.leaf));
      ANS_TRY(
          monitor::ApplyEntry(entry.log_id, ANS_TRY(ParseJson(envelope.submission.event)), agents));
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
    const std::vector<Registration> registrations = LoadHost(tx, host);
    for (const Registration& registration : registrations) {
      AddRecords(context_.options, registration, unsealed);
      if (registration.live()) {
        unsealed.log_ids.insert(registration.log_id.value_or(""));
      } else {
        AddComingDocuments(registration, registrations, unsealed);
      }
    }
    for (const db::Row& row : tx.Query(
             "SELECT id FROM ra_registrations r WHERE fqdn = $1 AND state IN ('REVOKED', "
             "'EXPIRED', 'FAILED') AND EXISTS (SELECT FROM ra_certificates WHERE registration_id = "
             "r.id) ORDER BY position DESC LIMIT 100",
             {host.text()})) {
      AddRecords(context_.options, ANS_TRY(LoadRegistration(tx, row[0].text())), unsealed);
    }
    return unsealed;
  });
}

}  // namespace ans::ra::integrity
