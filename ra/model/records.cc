#include "ra/model/records.h"

#include <algorithm>
#include <set>

#include "dns/agent_records.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

bool IsAnsBadge(const dns::Record& record) {
  return record.name.first_label() == dns::kAnsBadgePrefix;
}

bool IsGood(const Registration& registration) {
  return registration.state == State::kActive || registration.state == State::kDeprecated;
}

}  // namespace

std::string OfficialBadgeUrl(const Options& options, const std::string& registration_id) {
  return options.official_log_url.value_or(options.public_url) + "/v1/agents/" + registration_id;
}

std::vector<dns::Record> NameRecords(const Options& options, const Registration& registration) {
  const dns::Name& host = registration.host;
  const std::uint32_t ttl = options.record_ttl;
  const std::string version = registration.version.text();
  const Profile& profile = registration.profile;
  std::vector<dns::Record> records = Stored(profile.DiscoveryRecords(host, version, ttl));
  if (!profile.card_url.empty()) {
    records.push_back(Stored(dns::AnsPointer{.url = profile.card_url}.At(host, ttl)));
  }
  const dns::RaBadge ours{options.public_url + "/registration/" + registration.id,
                          options.registrar_id, version};
  const dns::AnsBadge official{OfficialBadgeUrl(options, registration.id), version};
  records.push_back(Stored(ours.At(host, ttl)));
  records.push_back(Stored(official.At(host, ttl)));
  records.push_back(dns::Https(host, ttl));
  // Nothing can stand beside a CNAME.
  if (registration.findings.host_is_alias) {
    std::erase_if(records, [&](const dns::Record& record) { return record.name == host; });
  }
  return records;
}

std::vector<dns::Record> TlsaRecords(const Options& options, const Registration& registration,
                                     const HeldCertificate& certificate) {
  std::vector<dns::Record> records;
  for (const std::uint16_t port : registration.profile.Ports(registration.host)) {
    const dns::Name name = Stored(dns::TlsaName(registration.host, port));
    records.push_back(dns::TlsaOfKey(name, certificate.spki, options.record_ttl));
    records.push_back(dns::TlsaOfCertificate(name, certificate.der, options.record_ttl));
  }
  return records;
}

std::vector<dns::Record> WantedRecords(const Options& options, const Registration& registration,
                                       const std::vector<Registration>& host) {
  if (!registration.live() && registration.state != State::kPendingDns &&
      registration.state != State::kPendingSeal) {
    return {};
  }
  std::set<dns::Record> records;
  // The official clients try only the highest version, so one that is not good must not hide one
  // that is.
  const bool would_hide = !IsGood(registration) && std::ranges::any_of(host, IsGood);
  for (const dns::Record& record : NameRecords(options, registration)) {
    if (!would_hide || !IsAnsBadge(record)) records.insert(record);
  }
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind != CertificateKind::kServer || certificate.role == Role::kRetired ||
        certificate.compromised_at) {
      continue;
    }
    for (const dns::Record& record : TlsaRecords(options, registration, certificate)) {
      records.insert(record);
    }
  }
  return {records.begin(), records.end()};
}

std::vector<dns::Record> StaleRecords(const Options& options, const Registration& registration,
                                      const std::vector<Registration>& host) {
  // Records are first asked for once there is an identity certificate.
  if (registration.Current(CertificateKind::kIdentity) == nullptr) return {};
  const auto names = NameRecords(options, registration);
  std::set<dns::Record> stale;
  if (!registration.pending()) stale.insert(names.begin(), names.end());
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind != CertificateKind::kServer) continue;
    for (const dns::Record& record : TlsaRecords(options, registration, certificate)) {
      stale.insert(record);
    }
  }
  for (const Registration& version : host) {
    for (const dns::Record& record : WantedRecords(options, version, host)) stale.erase(record);
  }
  return {stale.begin(), stale.end()};
}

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

bool IsOptional(const dns::Record& record) {
  return record.type == dns::Type::kHttps || record.type == dns::Type::kSvcb ||
         IsAnsBadge(record) ||
         (record.type == dns::Type::kTlsa && record.value.starts_with("3 0 "));
}

}  // namespace ans::ra
