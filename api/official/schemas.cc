#include "api/official/schemas.h"

#include <nlohmann/json.hpp>

#include "base/text/strings.h"
#include "tlog/proof/event.h"

namespace ans::api::official {
namespace {

Json Text() { return {{"type", "string"}}; }
Json Moment() { return {{"type", "string"}, {"format", "date-time"}}; }
Json ListOf(const Json& item) { return {{"type", "array"}, {"items", item}}; }
Json TextMap() { return {{"type", "object"}, {"additionalProperties", Text()}}; }

Json Object(const Json& required, const Json& optional = Json::object()) {
  Json schema{{"type", "object"}, {"properties", optional}, {"required", Json::array()}};
  for (const auto& [name, member] : required.items()) {
    schema["properties"][name] = member;
    schema["required"].push_back(name);
  }
  return schema;
}

Json Attestations(bool v2) {
  const Json certificate =
      Object({{"fingerprint", {{"type", "string"}, {"pattern", "^SHA256:[0-9a-f]{64}$"}}},
              {"type", Text()}},
             {{"notAfter", Moment()}});
  if (v2) {
    const Json record = Object({{"name", Text()}, {"type", Text()}, {"data", Text()}});
    return Object({{"domainValidation", Text()}}, {{"identityCerts", ListOf(certificate)},
                                                   {"serverCerts", ListOf(certificate)},
                                                   {"dnsRecordsProvisioned", ListOf(record)},
                                                   {"metadataHashes", TextMap()}});
  }
  return Object(
      {{"domainValidation", Text()}, {"identityCert", certificate}, {"serverCert", certificate}},
      {{"validIdentityCerts", ListOf(certificate)},
       {"validServerCerts", ListOf(certificate)},
       {"identityCerts", ListOf(certificate)},
       {"serverCerts", ListOf(certificate)},
       {"dnsRecordsProvisioned", TextMap()},
       {"metadataHashes", TextMap()}});
}

Json EventSchema(const std::string& version) {
  if (version == "V0") {
    const Json badge = Object({{"attestations", {{"type", "object"}}},
                               {"badgeUrlStatus", Text()},
                               {"issuedAt", Moment()},
                               {"raId", Text()}});
    return Object({{"agentFqdn", Text()},
                   {"agentId", Text()},
                   {"ansName", Text()},
                   {"eventType", Text()},
                   {"protocol", Text()},
                   {"raBadge", badge},
                   {"timestamp", Moment()}});
  }
  const Json types{"AGENT_REGISTERED", "AGENT_RENEWED", "AGENT_DEPRECATED", "AGENT_REVOKED"};
  const Json agent =
      Object({{"host", Text()}, {"name", Text()}, {"version", Text()}}, {{"providerId", Text()}});
  return Object({{"ansId", {{"type", "string"}, {"format", "uuid"}}},
                 {"ansName", Text()},
                 {"eventType", {{"enum", types}}},
                 {"agent", agent},
                 {"attestations", Attestations(version == "V2")},
                 {"issuedAt", Moment()},
                 {"expiresAt", Moment()},
                 {"raId", Text()},
                 {"timestamp", Moment()}},
                {{"revokedAt", Moment()},
                 {"revocationReasonCode", Text()},
                 {"extensions", {{"type", "object"}}}});
}

// The log also seals notices, and asks less of other registrars than this registry writes itself.
Json AnySealedEvent(std::string_view registrar_id) {
  const auto event = [](const Json& members, const Json& registry) {
    Json required{{"raId", Text()},
                  {"timestamp", Text()},
                  {"extensions", Object({{"registry", Object(registry)}})}};
    required.update(members);
    return Object(required);
  };
  const Json any = {{"type", "object"}};
  const Json notice = event({{"eventType", {{"const", tlog::kNoticeType}}}},
                            {{"notice", Object({{"kind", Text()}, {"data", any}})}});
  const Json guest =
      event({{"ansId", Text()},
             {"ansName", Text()},
             {"eventType", Text()},
             {"agent", Object({{"host", Text()}, {"name", Text()}, {"version", Text()}})},
             {"attestations", any}},
            {{"registrar_id", {{"type", "string"}, {"not", {{"const", registrar_id}}}}}});
  return {{"anyOf", {EventSchema("V1"), notice, guest}}};
}

}  // namespace

Result<Json> EntrySchema(std::string_view version, std::string_view registrar_id) {
  const std::string name = Upper(version);
  if (name != "V0" && name != "V1" && name != "V2") {
    return NotFound("version: " + Quote(version) + " is not V0, V1 or V2");
  }
  const Json event = name == "V1" ? AnySealedEvent(registrar_id) : EventSchema(name);
  const Json producer = Object({{"event", event}, {"keyId", Text()}, {"signature", Text()}});
  Json schema = Object({{"logId", Text()}, {"producer", producer}});
  schema["$schema"] = "http://json-schema.org/draft-07/schema#";
  schema["title"] = "The payload of an ANS log entry, " + name;
  return schema;
}

}  // namespace ans::api::official
