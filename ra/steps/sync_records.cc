#include <algorithm>

#include "base/async/fiber.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "dns/zones.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/records.h"
#include "ra/operations/status.h"
#include "ra/steps/cache_wait.h"
#include "ra/steps/dnssec.h"
#include "ra/steps/host_records.h"
#include "ra/steps/record_review.h"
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

Result<jobs::Next> RecordSighting(Transaction& change, Registration& registration,
                                  const HostRecords& host, HeldCertificate certificate,
                                  std::vector<dns::Record> seen, const Validation& validation) {
  const auto is_tlsa = [](const dns::Record& record) { return record.type == dns::Type::kTlsa; };
  certificate.records_seen.clear();
  std::ranges::copy_if(seen, std::back_inserter(certificate.records_seen), is_tlsa);
  if (!certificate.usable_at) {
    certificate.usable_at =
        UsableAt(change, registration, certificate, host.registrations, validation.tlsa_ttl);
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

// Keeps what the review found, and tells the history of what is newly left out.
void Keep(Transaction& change, Registration& registration, const HostRecords& host,
          const RecordReview& review) {
  for (const auto& [record, why] : review.left_out) {
    if (registration.LastSighting(record).value_or(Sighted()).left_out == why) continue;
    change.Note(registration, "dns_record_left_out", why);
  }
  review.NoteIn(registration.findings);
  const Options& options = change.context.options;
  std::vector<dns::Record> listed = WantedRecords(options, registration, host.registrations);
  std::ranges::copy(IdentityRecords(options, registration, true), std::back_inserter(listed));
  std::ranges::copy(NewestOrder(change.tx, registration.id).challenges, std::back_inserter(listed));
  registration.findings.ForgetAllBut(listed);
}

// Ends the registration, or the renewal that the certificate is from, which may be a sibling's.
Status GiveUpOn(Transaction& change, Registration& registration, const HeldCertificate& certificate,
                const Error& error) {
  const Cause cause{kRecordRefused, Printable(Truncate(error.message, 2000))};
  if (certificate.role != Role::kNext) return change.Fire(registration, Event::kFailed, cause);
  Order order = LoadOrder(change.tx, certificate.order_id);
  Registration renewing = ANS_TRY(LoadRegistration(change.tx, order.registration_id));
  return order.open() ? change.Abandon(renewing, order, cause) : Status();
}

Result<jobs::Next> WaitOn(const Context& context, const Registration& loaded,
                          const RecordReview& review, const Waiting& obstacle) {
  std::vector<dns::Sighting> listed;
  if (obstacle.needs_owner()) listed = ANS_TRY(LookForListed(context, loaded.id));
  ANS_TRY(ShowWaiting(context, loaded, obstacle, [&](Findings& findings) {
    findings.Remember(listed);
    review.NoteIn(findings);
  }));
  const Order order = ANS_TRY(context.database.Read(
      [&](db::Tx& tx) -> Result<Order> { return NewestOrder(tx, loaded.id); }));
  return NextPoll(order.created_at, context.clock.Now());
}

// The sets that the monitor will compare, or that the owner has been told of, but for which the
// registration does not wait.
std::vector<dns::Record> AlsoOfInterest(const Options& options, const HostRecords& host,
                                        const Registration& registration,
                                        const std::vector<dns::Record>& wanted) {
  std::vector<dns::Record> records;
  if (registration.state == State::kPendingDns) records = NameRecords(options, registration);
  if (!std::ranges::all_of(wanted, [&](const auto& record) { return host.Writes(record); })) {
    std::ranges::copy(IdentityRecords(options, registration, true), std::back_inserter(records));
  }
  std::erase_if(records, [&](const auto& record) { return std::ranges::count(wanted, record); });
  return records;
}

// Looks for a registration's records on every name server, and moves it on if they are there.
Result<jobs::Next> Confirm(const Context& context, const HostRecords& host,
                           const dns::Publication& publication, const Registration& loaded,
                           const HeldCertificate& certificate) {
  std::vector<dns::Record> wanted = TlsaRecords(context.options, loaded, certificate);
  if (certificate.role == Role::kCurrent) {
    for (dns::Record& record : WantedRecords(context.options, loaded, host.registrations)) {
      if (record.type != dns::Type::kTlsa) wanted.push_back(std::move(record));
    }
  }
  const RecordReview review = RecordReview::Of(context, host, publication, loaded, wanted);
  const auto if_still_awaited = [&](const auto& work) {
    return Change(context, loaded, kSystem,
                  [&](Transaction& change, Registration& registration) -> Result<jobs::Next> {
                    const HeldCertificate* awaited = Awaited(registration);
                    const bool same = awaited && awaited->fingerprint == certificate.fingerprint &&
                                      registration.accepts_bronze == loaded.accepts_bronze;
                    return same ? work(change, registration, *awaited) : jobs::Next(change.now);
                  });
  };
  if (const std::optional<Error>& refusal = review.hopeless) {
    return if_still_awaited([&](Transaction& change, Registration& registration,
                                const HeldCertificate& awaited) -> Result<jobs::Next> {
      ANS_TRY(GiveUpOn(change, registration, HeldCertificate(awaited), *refusal));
      return jobs::kDone;
    });
  }
  if (review.obstacle) return WaitOn(context, loaded, review, *review.obstacle);

  const auto further =
      context.zones.authority().Check(AlsoOfInterest(context.options, host, loaded, wanted));
  std::vector<dns::Sighting> compared = review.sightings;
  std::ranges::copy_if(further, std::back_inserter(compared),
                       [](const auto& each) { return !dns::IsIdentityName(each.record.name); });
  const auto others = OtherRecords(context.options, host, loaded, compared);
  if (!others) return WaitOn(context, loaded, review, {kWaitRecords, others.error().message});
  const std::vector<dns::Record> seen = review.Served();
  const Validation validation = ANS_TRY(ValidateDnssec(context, loaded.host, seen));
  return if_still_awaited(
      [&](Transaction& change, Registration& registration, const HeldCertificate& awaited) {
        registration.findings.Remember(further);
        registration.findings.other_records = *others;
        Keep(change, registration, host, review);
        return RecordSighting(change, registration, host, awaited, seen, validation);
      });
}

// A live version gets records too: after it is sealed, and when one has to be put back.
Status FollowUp(const Context& context, const HostRecords& host,
                const dns::Publication& publication, const Registration& loaded) {
  std::vector<dns::Record> news = WantedRecords(context.options, loaded, host.registrations);
  std::erase_if(news, [&](const dns::Record& record) {
    return !host.Writes(record) || (publication.RefusalOf(record) == nullptr &&
                                    loaded.LastSighting(record).value_or(Sighted()).seen);
  });
  if (news.empty()) return {};
  const RecordReview review = RecordReview::Of(context, host, publication, loaded, news);
  return Change(context, loaded, kSystem,
                [&](Transaction& change, Registration& registration) -> Status {
                  Keep(change, registration, host, review);
                  // The next entry must not list what can no longer be there.
                  std::erase_if(registration.findings.records, [&](const dns::Record& record) {
                    const dns::Refusal* refusal = publication.RefusalOf(record);
                    return refusal != nullptr && refusal->lasting && IsOptional(record);
                  });
                  SaveFindings(change.tx, registration);
                  return {};
                });
}

// What is refused for good is tried again only when the host's records next change.
Result<jobs::Next> OutcomeOf(const Result<dns::Publication>& publication) {
  for (const dns::Refusal& refusal : ANS_TRY(publication).refused) {
    if (refusal.removal || (!refusal.lasting && !dns::IsService(refusal.record))) {
      return Unavailable(refusal.error.message);
    }
  }
  return jobs::kDone;
}

}  // namespace

Result<jobs::Next> SyncRecords(const Context& context, const jobs::Job& job) {
  const dns::Name name = ANS_TRY(dns::Name::Parse(job.key));
  const HostRecords host = ANS_TRY(HostRecords::Load(context, name));
  const Result<dns::Publication> written = PublishOrRepair(context, job, name, host);
  Result<jobs::Next> outcome = OutcomeOf(written);
  const auto come_back = [&](jobs::Next next) {
    if (outcome && next) outcome = std::min(*next, outcome->value_or(Time::max()));
  };
  std::vector<const Registration*> settled;
  for (const Registration& registration : host.registrations) {
    come_back(ANS_TRY(ReviewCacheWait(context, registration)));
    const HeldCertificate* certificate = Awaited(registration);
    if (certificate == nullptr && registration.live()) settled.push_back(&registration);
    if (certificate == nullptr || async::Cancelled()) continue;
    const auto next =
        written ? Confirm(context, host, *written, registration, *certificate) : outcome;
    if (!next) {
      ANS_TRY(ShowWaiting(context, registration, HeldUpBy("dns", next.error())));
      outcome = next;
    } else {
      come_back(*next);
    }
  }
  for (const Registration* registration : settled) {
    if (written && !async::Cancelled()) ANS_TRY(FollowUp(context, host, *written, *registration));
  }
  if (async::Cancelled()) return Unavailable("stopping");
  return outcome;
}

}  // namespace ans::ra
