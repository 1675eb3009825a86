#include "verify/entry.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"

namespace ans::verify {
namespace {

Result<std::string> DigestAt(const Fields& fields, std::string_view key) {
  return In(fields.Path(key), ParseDigest(ANS_TRY(fields.String(key))));
}

Result<std::vector<SealedCertificate>> CertificatesAt(const Fields& fields, std::string_view key) {
  std::vector<SealedCertificate> certificates;
  for (const Fields& item : ANS_TRY(fields.Objects(key))) {
    SealedCertificate& certificate = certificates.emplace_back();
    certificate.fingerprint = ANS_TRY(DigestAt(item, "fingerprint"));
    certificate.spki_sha256 = ANS_TRY(DigestAt(item, "spki_sha256"));
    certificate.not_after = ANS_TRY(item.Timestamp("not_after"));
    certificate.key_compromised = ANS_TRY(item.Bool("key_compromised", false));
  }
  if (certificates.empty()) return fields.Refuse(key, "there is none");
  return certificates;
}

Result<std::vector<dns::Record>> RecordsAt(const Fields& fields, std::string_view key) {
  std::vector<dns::Record> records;
  for (const Fields& item : ANS_TRY(fields.Objects(key))) {
    dns::Record& record = records.emplace_back();
    record.name = ANS_TRY(In(item.Path("name"), dns::Name::Parse(ANS_TRY(item.String("name")))));
    record.type = ANS_TRY(In(item.Path("type"), dns::ParseType(ANS_TRY(item.String("type")))));
    record.value = ANS_TRY(item.String("value"));
    record.ttl = static_cast<std::uint32_t>(ANS_TRY(item.Int("ttl", dns::kDefaultTtl)));
  }
  return records;
}

Status ReadAttestations(const Fields& attestations, SealedEntry& entry) {
  entry.identity_certificates = ANS_TRY(CertificatesAt(attestations, "identity_certificates"));
  entry.server_certificates = ANS_TRY(CertificatesAt(attestations, "server_certificates"));
  entry.dnssec_status = ANS_TRY(attestations.String("dnssec_status", ""));
  if (attestations.Has("capabilities_hash")) {
    entry.card_hash = ANS_TRY(DigestAt(attestations, "capabilities_hash"));
  }
  if (constexpr auto* kKey = "capabilities_hash_without_signatures"; attestations.Has(kKey)) {
    entry.unsigned_card_hash = ANS_TRY(DigestAt(attestations, kKey));
  }
  entry.records = ANS_TRY(RecordsAt(attestations, "dns_records"));
  entry.other_records = ANS_TRY(RecordsAt(attestations, "other_dns_records"));
  for (const Fields& item : ANS_TRY(attestations.Objects("schemas"))) {
    SealedSchema& schema = entry.schemas.emplace_back();
    schema.protocol = ANS_TRY(item.String("protocol"));
    schema.url = ANS_TRY(item.String("url"));
    schema.hash = ANS_TRY(DigestAt(item, "hash"));
  }
  return {};
}

}  // namespace

Result<SealedEntry> SealedEntry::FromEvent(const Json& event) {
  const Fields fields = ANS_TRY(Fields::Of(event, "event"));
  const Fields agent = ANS_TRY(fields.Object("agent"));
  const Fields registry = ANS_TRY(ANS_TRY(fields.Object("extensions")).Object("registry"));
  SealedEntry entry;
  entry.id = ANS_TRY(fields.String("ansId"));
  entry.short_name = ANS_TRY(fields.String("ansName"));
  entry.version = ANS_TRY(agent.String("version"));
  entry.provider_id = ANS_TRY(agent.String("providerId", ""));
  entry.ans_name = ANS_TRY(registry.String("ans_name"));
  entry.host =
      ANS_TRY(In(registry.Path("fqdn"), dns::Name::Parse(ANS_TRY(registry.String("fqdn")))));
  entry.ra_id = ANS_TRY(registry.String("ra_id"));
  entry.registrar_id = ANS_TRY(registry.String("registrar_id"));
  entry.state = ANS_TRY(registry.String("agent_state"));
  entry.time = ANS_TRY(registry.Timestamp("event_timestamp"));
  entry.card_url = ANS_TRY(registry.String("agent_card_url", ""));
  ANS_TRY(ReadAttestations(ANS_TRY(registry.Object("attestations")), entry));
  return entry;
}

Result<SealedEntry> SealedEntry::FromEnvelope(const Json& envelope) {
  Fields fields = ANS_TRY(Fields::Of(envelope));
  for (const char* key : {"payload", "producer", "event"}) fields = ANS_TRY(fields.Object(key));
  return FromEvent(fields.json());
}

}  // namespace ans::verify
