#include "ra/lifecycle/entry.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <set>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ra/model/reasons.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

using enum CertificateKind;

struct Standing {
  const char* agent_state;
  const char* event_type;
};

Standing StandingOf(State state, Event event) {
  switch (state) {
    case State::kPendingSeal:
      return {"registered", "AGENT_REGISTERED"};
    case State::kActive:
      return {event == Event::kIntegrityRestored ? "reinstated" : "renewed", "AGENT_RENEWED"};
    case State::kDeprecated:
      return {"deprecated", "AGENT_DEPRECATED"};
    case State::kSuspended:
      return {"suspended", "AGENT_REVOKED"};
    case State::kExpired:
      return {"expired", "AGENT_REVOKED"};
    default:
      return {"revoked", "AGENT_REVOKED"};
  }
}

bool OrganizationValidated(const Registration& registration) {
  return registration.findings.organization == "success";
}

Json CertificateTypes(const Registration& registration) {
  return {{"server", "x509-dv-server"},
          {"identity",
           OrganizationValidated(registration) ? "x509-ov-client-ans" : "x509-dv-client-ans"}};
}

// The current certificate first, then those that it replaced and that are still good.
std::vector<const HeldCertificate*> GoodCertificates(const Registration& registration,
                                                     CertificateKind kind) {
  std::vector<const HeldCertificate*> good{registration.Current(kind)};
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind == kind && certificate.role == Role::kPrevious)
      good.push_back(&certificate);
  }
  return good;
}

Time EndOf(const HeldCertificate& certificate) {
  return std::min({certificate.not_after, certificate.good_until.value_or(Time::max()),
                   certificate.compromised_at.value_or(Time::max())});
}

std::string GoodUntil(const HeldCertificate& certificate) { return FormatTime(EndOf(certificate)); }

std::vector<dns::Record> RecordsSeen(const Registration& registration) {
  std::vector<dns::Record> records = registration.findings.records;
  // Those of a revoked agent stay listed, so that a restored registry can remove them.
  const HeldCertificate& server = *registration.Current(kServer);
  if (server.compromised_at && registration.state != State::kRevoked) return records;
  records.insert(records.end(), server.records_seen.begin(), server.records_seen.end());
  return records;
}

// What a leaf can spare for one more member that repeats or sums up others.
class Room {
 public:
  explicit Room(std::size_t bytes) : left_(bytes) {}
  bool Take(const Json& value) {
    const std::size_t size = DumpJson(value).size() + 1;
    if (size > left_) return false;
    left_ -= size;
    return true;
  }

 private:
  std::size_t left_;
};

// The Go client reads this as one text for each key. So a name's further endpoints go under
// "NAME#2" and so on. Of TLSA it has only "3 0 1", which sorts first and which all clients know.
Json ProvisionedRecords(std::vector<dns::Record> records) {
  std::ranges::sort(records);
  Json provisioned = Json::object();
  std::map<dns::Name, int> counts;
  Room room(8192);
  for (const dns::Record& record : records) {
    const std::string value = dns::PlainValue(record);
    const int count = ++counts[record.name];
    const std::string key =
        count == 1 ? record.name.text() : fmt::format("{}#{}", record.name.text(), count);
    if (count == 1 || (record.type != dns::Type::kTlsa && room.Take(key + value))) {
      provisioned[key] = value;
    }
  }
  return provisioned;
}

Json PortableAttestations(const Registration& registration) {
  Json attestations{{"domainValidation", "ACME-DNS-01"}};
  const auto add = [&](CertificateKind kind, const std::string& one, const char* all,
                       const char* type) {
    for (const HeldCertificate* certificate : GoodCertificates(registration, kind)) {
      Json item{{"fingerprint", "SHA256:" + Hex(certificate->fingerprint)}, {"type", type}};
      if (!attestations.contains(one)) attestations[one] = item;
      item["notAfter"] = GoodUntil(*certificate);
      attestations[all].push_back(item);
    }
    attestations[one + "s"] = attestations[all];  // V2's name, under which newer clients look
  };
  // The Java and Rust clients refuse a type that they do not know, and know no X509-DV-CLIENT.
  // Their only DV type claims no more than was checked, and the member's name still gives the role.
  add(kIdentity, "identityCert", "validIdentityCerts",
      OrganizationValidated(registration) ? "X509-OV-CLIENT" : "X509-DV-SERVER");
  add(kServer, "serverCert", "validServerCerts", "X509-DV-SERVER");
  if (Json records = ProvisionedRecords(RecordsSeen(registration)); !records.empty()) {
    attestations["dnsRecordsProvisioned"] = std::move(records);
  }
  if (!registration.profile.official_endpoints.empty()) {
    for (const Schema& schema : registration.profile.schemas) {
      attestations["metadataHashes"][Upper(schema.protocol)] =
          "SHA256:" + Hex(Stored(ParseDigest(schema.hash)));
    }
  }
  return attestations;
}

Json RegistryAttestations(const Registration& registration) {
  Json attestations{{"organization_validation", registration.findings.organization},
                    {"domain_validation", "acme-dns-01"},
                    {"cert_types", CertificateTypes(registration)},
                    {"dnssec_status", registration.findings.dnssec},
                    {"dns_records", RecordsToJson(RecordsSeen(registration))},
                    {"schemas", registration.profile.ToJson().at("schemas")}};
  if (!registration.findings.other_records.empty()) {
    attestations["other_dns_records"] = RecordsToJson(registration.findings.other_records);
  }
  if (!registration.profile.card_hash.empty()) {
    attestations["capabilities_hash"] = registration.profile.card_hash;
  }
  if (!registration.profile.unsigned_card_hash.empty()) {
    attestations["capabilities_hash_without_signatures"] = registration.profile.unsigned_card_hash;
  }
  for (const CertificateKind kind : {kIdentity, kServer}) {
    const std::string name(KindName(kind));
    Json& list = attestations[name + "_certificates"];
    for (const HeldCertificate* certificate : GoodCertificates(registration, kind)) {
      list.push_back({{"fingerprint", FormatDigest(certificate->fingerprint)},
                      {"spki_sha256", FormatDigest(Sha256(certificate->spki))},
                      {"serial", certificate->serial},
                      {"not_after", GoodUntil(*certificate)}});
      if (certificate->compromised_at) list.back()["key_compromised"] = true;
    }
    attestations[name + "_cert_fingerprint"] = list[0]["fingerprint"];
    attestations[name + "_spki_sha256"] = list[0]["spki_sha256"];
  }
  return attestations;
}

// For an agent without a card, the summary that a card would have given.
void AddOfficialSummary(const Profile& profile, Json& meta) {
  Room addresses(4096);
  Room labels(2048);
  std::set<std::pair<std::string, std::string>> known;
  const auto add = [&](const char* member, const Json& label) {
    if (known.emplace(member, label.get<std::string>()).second && labels.Take(label)) {
      meta[member].push_back(label);
    }
  };
  for (const OfficialEndpoint& endpoint : profile.official_endpoints) {
    Json item{{"url", endpoint.url}, {"protocol", endpoint.protocol}};
    if (!endpoint.metadata_url.empty()) item["card_url"] = endpoint.metadata_url;
    if (addresses.Take(item)) meta["endpoints"].push_back(std::move(item));
    for (const Json& function : Stored(ParseJson(endpoint.wire)).value("functions", Json())) {
      add("capabilities", function.at("name"));
      for (const Json& tag : function.at("tags")) add("tags", tag);
    }
  }
}

Json Meta(const Options& options, const Registration& registration, std::string_view provider_name,
          Time now) {
  const Profile& profile = registration.profile;
  Json meta{{"description", profile.description},
            {"capabilities", profile.capabilities},
            {"provider", provider_name},
            {"release_channel", profile.channel},
            {"registered_date", FormatTime(registration.created_at)},
            {"event_timestamp", FormatTime(now)},
            {"validation_type",
             OrganizationValidated(registration) ? "acme-dns-01-ov" : "acme-dns-01-dv"},
            {"cert_types", CertificateTypes(registration)},
            {"ra_badge_url", options.public_url + "/registration/" + registration.id}};
  if (!profile.endpoints.empty()) meta["endpoint"] = profile.endpoints.front();
  if (!profile.interfaces.empty()) meta["endpoints"] = profile.ToJson().at("interfaces");
  if (!profile.skills.empty()) meta["skills"] = profile.skills;
  if (!profile.tags.empty()) meta["tags"] = profile.tags;
  AddOfficialSummary(profile, meta);
  if (registration.state == State::kRevoked || registration.state == State::kSuspended) {
    meta["revocation_reason"] = registration.cause.code;
  }
  return meta;
}

// Empty where the official clients have no word for it.
std::string_view PortableReason(const Registration& registration) {
  if (registration.state == State::kSuspended) return "CERTIFICATE_HOLD";
  const ca::Reason reason = CrlReason(registration.cause.code);
  const bool known = reason != ca::Reason::kUnspecified && reason != ca::Reason::kCaCompromise;
  return registration.state == State::kRevoked && known ? ca::ReasonName(reason) : "";
}

}  // namespace

Json EntryEvent(const Options& options, const Registration& registration, Event event,
                std::string_view provider_name, Time now) {
  const auto [agent_state, event_type] = StandingOf(registration.state, event);
  Json registry{{"ans_name", registration.ans_name},
                {"fqdn", registration.host.text()},
                {"agent_state", agent_state},
                {"event_timestamp", FormatTime(now)},
                {"ra_id", options.ra_id},
                {"registrar_id", options.registrar_id},
                {"attestations", RegistryAttestations(registration)},
                {"meta", Meta(options, registration, provider_name, now)}};
  const Profile& profile = registration.profile;
  if (!profile.card_url.empty()) registry["agent_card_url"] = profile.card_url;

  const HeldCertificate& identity = *registration.Current(kIdentity);
  const HeldCertificate& server = *registration.Current(kServer);
  Json entry{{"ansId", registration.id},
             {"ansName", registration.short_name()},
             {"eventType", event_type},
             {"agent",
              {{"host", registration.host.text()},
               {"name", profile.name.empty() ? registration.host.text() : profile.name},
               {"version", registration.version.number()},
               {"providerId", registration.provider_id}}},
             {"attestations", PortableAttestations(registration)},
             {"issuedAt", FormatTime(identity.not_before)},
             {"expiresAt", FormatTime(std::min(EndOf(identity), EndOf(server)))},
             {"raId", options.ra_id},
             {"timestamp", FormatTime(now)},
             {"extensions", {{"registry", std::move(registry)}}}};
  if (std::string_view(event_type) == "AGENT_REVOKED") entry["revokedAt"] = FormatTime(now);
  if (const auto reason = PortableReason(registration); !reason.empty()) {
    entry["revocationReasonCode"] = reason;
  }
  return entry;
}

}  // namespace ans::ra
