#include "ra/steps/cache_wait.h"

#include <algorithm>

#include <nlohmann/json.hpp>
#include <ranges>
#include "base/steady_clock.h"
#include "dns/agent_records.h"
#include "dns/zones.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

constexpr const char* kRecordsSeenNote = "tlsa_records_seen";

const HeldCertificate* WaitingForCaches(const Registration& registration, Time now) {
  const auto found = std::ranges::find_if(registration.certificates, [&](const auto& held) {
    return held.usable_at > now &&
           (held.role == Role::kNext ||
            (held.role == Role::kCurrent && registration.state == State::kPendingDns));
  });
  return found == registration.certificates.end() ? nullptr : &*found;
}

Duration LongestTtl(const std::vector<dns::Record>& records) {
  std::uint32_t longest = 0;
  for (const dns::Record& record : records) longest = std::max(longest, record.ttl);
  return std::chrono::seconds(longest);
}

// Whether a cache with the `older` records would turn down the certificate that has those `seen`.
bool WouldMislead(const std::vector<dns::Record>& older, const std::vector<dns::Record>& seen) {
  return std::ranges::any_of(older, [&](const dns::Record& record) {
    return std::ranges::none_of(seen, [&](const dns::Record& own) {
      return own.name == record.name && std::ranges::count(older, own) != 0;
    });
  });
}

// The records of versions that have ended are out of the zone, but not yet out of every cache.
Time EndOfLeftovers(Transaction& change, const dns::Name& host,
                    const HeldCertificate& certificate) {
  Time end = change.now;
  for (const db::Row& row : change.tx.Query(
           "SELECT records_seen, (SELECT max(at) FROM ra_history WHERE registration_id = r.id AND "
           "from_state <> to_state) FROM (SELECT id FROM ra_registrations WHERE fqdn = $1 AND "
           "taken "
           "AND state IN ('REVOKED', 'EXPIRED') ORDER BY position DESC LIMIT 100) r "
           "JOIN ra_certificates ON registration_id = r.id WHERE role = 'current'",
           {host.text()})) {
    const std::vector<dns::Record> older = RecordsFromJson(row[0].json());
    if (!WouldMislead(older, certificate.records_seen)) continue;
    const Time ended = std::min(row[1].optional_time().value_or(change.now), change.now);
    end = std::max(end, ended + LongestTtl(older));
  }
  return end;
}

}  // namespace

std::vector<dns::Record> ServedTlsa(const Context& context, const Registration& registration) {
  // A stranger's zone may hold any amount, and only hashes can be ours.
  constexpr std::size_t kMaxValues = 16;
  constexpr std::size_t kMaxText = 140;
  std::vector<dns::Record> questions;
  for (const std::uint16_t port : registration.profile.Ports(registration.host)) {
    questions.push_back({Stored(dns::TlsaName(registration.host, port)), dns::Type::kTlsa});
  }
  std::vector<dns::Record> served;
  for (const dns::Sighting& sighting : context.zones.authority().Check(questions)) {
    for (const std::string& value : sighting.found | std::views::take(kMaxValues)) {
      served.push_back(
          {sighting.record.name, dns::Type::kTlsa, value.substr(0, kMaxText), sighting.ttl});
    }
  }
  return served;
}

// A cache holds a set for the TTL that it had then, which may be longer than today's.
Time UsableAt(Transaction& change, const Registration& registration,
              const HeldCertificate& certificate, const std::vector<Registration>& host,
              Duration ttl) {
  if (certificate.records_seen.empty()) return change.now;
  const std::vector<dns::Record>& earlier = registration.findings.earlier_tlsa;
  bool older_set = WouldMislead(earlier, certificate.records_seen);
  ttl = std::max(ttl, LongestTtl(earlier));
  for (const Registration& version : host) {
    if (!version.live()) continue;
    const HeldCertificate& current = *version.Current(CertificateKind::kServer);
    if (current.fingerprint == certificate.fingerprint &&
        current.records_seen == certificate.records_seen) {
      return change.now;
    }
    older_set = true;
    ttl = std::max(ttl, LongestTtl(current.records_seen));
  }
  return std::max(older_set ? change.now + ttl : change.now,
                  EndOfLeftovers(change, registration.host, certificate));
}

void NoteRecordsSeen(Transaction& change, const Registration& registration,
                     const HeldCertificate& certificate) {
  change.Note(registration, kRecordsSeenNote, "serial " + certificate.serial);
}

Result<jobs::Next> ReviewCacheWait(const Context& context, const Registration& loaded) {
  if (WaitingForCaches(loaded, context.clock.Now()) == nullptr) return jobs::kDone;
  return Change(context, loaded, kSystem,
                [](Transaction& change, Registration& registration) -> Result<jobs::Next> {
                  const HeldCertificate* waiting = WaitingForCaches(registration, change.now);
                  if (waiting == nullptr) return jobs::kDone;
                  const auto seen = change.tx.Find(
                      "SELECT at FROM ra_history WHERE registration_id = $1 AND event = $2 "
                      "AND detail = 'serial ' || $3 ORDER BY position DESC LIMIT 1",
                      {registration.id, kRecordsSeenNote, waiting->serial});
                  if (!seen || !DatedAhead((*seen)[0].time(), change.now))
                    return waiting->usable_at;
                  HeldCertificate unseen = *waiting;
                  unseen.usable_at.reset();
                  SaveCertificate(change.tx, unseen);
                  return change.now;
                });
}

}  // namespace ans::ra
