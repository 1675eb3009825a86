#include <algorithm>

#include "base/async/fiber.h"
#include "dns/zones.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/records.h"
#include "ra/steps/cache_wait.h"
#include "ra/steps/dnssec.h"
#include "ra/steps/host_records.h"
#include "ra/steps/steps.h"

namespace ans::ra {
namespace {

using enum CertificateKind;

// The server certificate whose records this registration is waiting to see, if any.
const HeldCertificate* Awaited(const Registration& registration) {
  if (registration.state == State::kPendingCerts) return nullptr;
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.role == Role::kNext && !certificate.usable_at) return &certificate;
  }
  return registration.state == State::kPendingDns ? registration.Current(kServer) : nullptr;
}

// What still stands in the way, if anything.
std::optional<Waiting> Obstacle(const std::vector<dns::Sighting>& sightings,
                                const HostRecords& host) {
  const auto served = [](const dns::Sighting& sighting) {
    return sighting.presence == dns::Presence::kServed;
  };
  for (const dns::Sighting& sighting : sightings) {
    const dns::Record& record = sighting.record;
    if (served(sighting)) continue;
    if (host.managed.contains(record)) return Waiting{"dns", sighting.detail};
    const bool other_form = record.type == dns::Type::kTlsa &&
                            std::ranges::any_of(sightings, [&](const dns::Sighting& other) {
                              return served(other) && other.record.name == record.name;
                            });
    if (!IsOptional(record) && !other_form) return Waiting{kWaitRecords, sighting.detail};
  }
  return std::nullopt;
}

// When every cache will have the certificate's TLSA records. A cache can hold an older set only
// if a live version has had one.
Time UsableAt(const HeldCertificate& certificate, const HostRecords& host, Time now, Duration ttl) {
  bool older_set = false;
  for (const Registration& version : host.registrations) {
    if (!version.live()) continue;
    older_set = true;
    const HeldCertificate& current = *version.Current(kServer);
    if (current.fingerprint == certificate.fingerprint &&
        current.records_seen == certificate.records_seen) {
      return now;
    }
  }
  return older_set ? now + ttl : now;
}

Result<jobs::Next> RecordSighting(Transaction& change, Registration& registration,
                                  const HostRecords& host, HeldCertificate certificate,
                                  std::vector<dns::Record> seen, const Validation& validation) {
  const auto is_tlsa = [](const dns::Record& record) { return record.type == dns::Type::kTlsa; };
  certificate.records_seen.clear();
  std::ranges::copy_if(seen, std::back_inserter(certificate.records_seen), is_tlsa);
  if (!certificate.usable_at) {
    certificate.usable_at = UsableAt(certificate, host, change.now, validation.tlsa_ttl);
    if (certificate.role == Role::kNext || certificate.usable_at > change.now) {
      NoteRecordsSeen(change, registration, certificate);
    }
  }
  const Time usable_at = certificate.usable_at.value_or(change.now);
  SaveCertificate(change.tx, certificate);
  // A renewal's new TLSA records say nothing of the other records, which its proof has judged.
  if (certificate.role != Role::kNext || validation.dnssec != "validated") {
    registration.findings.dnssec = validation.dnssec;
  }
  registration.waiting = {};

  if (certificate.role == Role::kNext) {
    change.Save(registration);
    change.Enqueue(job::kOrder, certificate.order_id);
    return change.now;  // it may be waiting for its own records as well
  }
  if (usable_at > change.now) {
    registration.waiting = {"dns_ttl",
                            "caches have the new TLSA records by " + FormatTime(usable_at)};
    change.Save(registration);
    return usable_at;
  }
  std::erase_if(seen, is_tlsa);
  registration.findings.records = std::move(seen);
  *std::ranges::find(registration.certificates, certificate.fingerprint,
                     &HeldCertificate::fingerprint) = certificate;
  ANS_TRY(change.Fire(registration, Event::kRecordsSeen));
  return jobs::kDone;
}

// Looks for a registration's records on every name server, and moves it on if they are there.
Result<jobs::Next> Confirm(const Context& context, const HostRecords& host,
                           const Registration& loaded, const HeldCertificate& certificate) {
  std::vector<dns::Record> wanted = TlsaRecords(context.options, loaded, certificate);
  if (certificate.role == Role::kCurrent) {
    for (dns::Record& record : WantedRecords(context.options, loaded, host.registrations)) {
      if (record.type != dns::Type::kTlsa) wanted.push_back(std::move(record));
    }
  }
  const bool manual =
      std::ranges::any_of(wanted, [&](const auto& r) { return !host.managed.contains(r); });
  const auto sightings =
      context.zones.authority().Await(wanted, manual ? 0s : kPropagationPatience);
  if (const auto obstacle = Obstacle(sightings, host)) {
    ANS_TRY(ShowWaiting(context, loaded, *obstacle));
    const Order order = ANS_TRY(context.database.Read(
        [&](db::Tx& tx) -> Result<Order> { return NewestOrder(tx, loaded.id); }));
    return NextPoll(order.created_at, context.clock.Now());
  }
  std::vector<dns::Record> seen;
  for (const dns::Sighting& sighting : sightings) {
    if (sighting.presence == dns::Presence::kServed) seen.push_back(sighting.record);
  }
  const Validation validation = ANS_TRY(ValidateDnssec(context, loaded.host, seen));
  return Change(context, loaded, kSystem,
                [&](Transaction& change, Registration& registration) -> Result<jobs::Next> {
                  const HeldCertificate* awaited = Awaited(registration);
                  if (awaited == nullptr || awaited->fingerprint != certificate.fingerprint) {
                    return change.now;
                  }
                  return RecordSighting(change, registration, host, *awaited, seen, validation);
                });
}

}  // namespace

Result<jobs::Next> SyncRecords(const Context& context, const jobs::Job& job) {
  const dns::Name name = ANS_TRY(dns::Name::Parse(job.key));
  const HostRecords host = ANS_TRY(HostRecords::Load(context, name));
  const Status written = PublishOrRepair(context, job, name, host);
  Result<jobs::Next> outcome = jobs::kDone;
  if (!written) outcome = Failure(written.error());
  const auto come_back = [&](jobs::Next next) {
    if (outcome && next) outcome = std::min(*next, outcome->value_or(Time::max()));
  };
  for (const Registration& registration : host.registrations) {
    come_back(ANS_TRY(ReviewCacheWait(context, registration)));
    const HeldCertificate* certificate = Awaited(registration);
    if (certificate == nullptr || async::Cancelled()) continue;
    const auto next = written ? Confirm(context, host, registration, *certificate) : outcome;
    if (!next) {
      ANS_TRY(ShowWaiting(context, registration, HeldUpBy("dns", next.error())));
      outcome = next;
    } else {
      come_back(*next);
    }
  }
  if (async::Cancelled()) return Unavailable("stopping");
  return outcome;
}

}  // namespace ans::ra
