#include <algorithm>
#include <nlohmann/json.hpp>

#include "api/native/application.h"
#include "api/official/dialect.h"
#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/encoding.h"
#include "ca/reason.h"
#include "certs/custody/key_store.h"
#include "certs/custody/master_key.h"
#include "certs/jwt.h"
#include "cmd/ansctl/dns_options.h"
#include "cmd/ansctl/trust/members.h"
#include "cmd/ansd/server.h"
#include "cmd/config/config.h"
#include "cmd/config/section.h"
#include "dns/providers/provider.h"
#include "finder/listing.h"
#include "finder/query.h"
#include "finder/text.h"
#include "monitor/report.h"
#include "ra/check/check.h"
#include "ra/model/names.h"
#include "ra/model/profile.h"
#include "ra/model/reasons.h"
#include "ra/operations/operations.h"
#include "ra/providers/api_keys.h"
#include "ra/providers/providers.h"
#include "statemachine/lifecycle.h"
#include "tests/fuzz/targets/families.h"
#include "tests/fuzz/targets/promises.h"
#include "tests/fuzz/targets/specimens.h"
#include "tests/support/files.h"
#include "verify/checks/versions.h"

namespace ans::fuzz {
namespace {

bool Names(Input input) {
  AnyOf(dns::ParseType(input), ca::ParseReason(input), ra::ParseReasonCode(input),
        verify::ParseVersion(input), verify::ParseTier(input), cmd::Roles::Parse(input),
        certs::ParseKeyType(input), certs::ParseKeyPurpose(input), ra::ParseOrganization(input),
        api::official::ParseProtocol(input), statemachine::ParseState(input),
        statemachine::ParseEvent(input), ra::Caller::Parse(input).provider_id);
  if (const auto range = ra::VersionRange::Parse(input)) {
    Promise(range->low < range->high, "a range of no versions");
  }
  const auto key = ra::SplitApiKey(input);
  Promise(!key || key->id + ":" + key->secret == input, "part of an API key is ignored");
  return AnyOf(key, cmd::ParseZoneServer(input),
               RoundTrips(input, ra::check::Cursor::Parse, &ra::check::Cursor::text),
               RoundTrips(input, dns::Name::Parse, &dns::Name::text),
               RoundTrips(input, dns::ParseHost, &dns::Name::text),
               RoundTrips(input, ra::Version::Parse, &ra::Version::text),
               RoundTrips(input, ra::ShortName::Parse, &ra::ShortName::text),
               RoundTrips(input, ra::AnsName::Parse, &ra::AnsName::text));
}

// What providers and monitors send.
bool Submissions(Input input) {
  const Json json = ParseJson(input).value_or(nullptr);
  const auto body = Fields::Of(json);
  if (!body) return false;
  const ra::Options options;
  auto application = api::ReadNameAndProfile(options, "P", *body);
  if (!application) application = api::official::ReadNameAndProfile(options, "P", *body, true);
  if (application) {
    const Json stored = application->profile.ToJson();
    Promise(ra::Profile::FromJson(stored).ToJson() == stored, "a profile reads back changed");
  }
  AnyOf(monitor::ClaimedMonitor(json), monitor::Unsealed::FromJson(json), api::ReadReason(*body));
  return AnyOf(application, monitor::ReadClaim(json));
}

std::vector<std::string> SubmissionSeeds() {
  const std::string hash = FormatDigest(Sha256(""));
  const std::string report = R"({"event_type": "integrity_failure_detected", "registrar_id": "one",
    "fqdn": "a.test", "ans_name": "a", "event_timestamp": "2026-01-02T03:04:05.678Z",
    "signature": "e30..AA", "log_ids": ["a"], "digests": ["b"], "changing": true, )";
  return {R"({"request_type": "version_bump", "fqdn": "a.example.test",
    "ansName_components": {"protocol": "a2a", "agentName": "a", "primary_capability": "b",
      "providerID": "P", "version": "v1.0.0", "extension": "example.test"},
    "agent_card_url": "https://a.example.test/card.json",
    "agent_card_payload": {"name": "A", "description": "B", "releaseChannel": "beta",
      "ansName": "a2a://a.b.P.v1.0.0.example.test",
      "endpoints": {"chat": {"url": "wss://a.example.test:8443/a2a",
                             "metaDataUrl": "https://a.example.test/m"}},
      "capabilities": [{"name": "look", "protocol": "a2a"}],
      "protocolExtensions": {"a2a": {"schema": "https://example.test/s.json", "hash": ")" +
              hash + R"("}}}})",
          R"({"agentDisplayName": "A", "agentDescription": "B", "agentHost": "a.example.test",
    "version": "1.0.0", "discoveryProfiles": ["ANS_DNSAID"],
    "endpoints": [{"protocol": "HTTP_API", "agentUrl": "https://a.example.test:8443/api",
      "transports": ["SSE"], "functions": [{"id": "f", "name": "F", "tags": ["t"]}],
      "documentationUrl": "https://example.test/", "metaDataUrl": "https://a.example.test/m",
      "metaDataHash": ")" +
              hash + R"("}]})",
          report + R"("check": {"record_type": "schema", "failure_type": "mismatch"},
    "evidence": {"url": "https://a.test/", "content_sha256": ")" +
              hash + R"("}})",
          report + R"("check": {"record_type": "TLSA", "failure_type": "missing"},
    "evidence": {"dns_answer": ")" +
              Base64(DnsAnswer()) + R"("}})"};
}

// What strangers ask a finder, and what a log tells it.
bool Searches(Input input) {
  const std::string clean = finder::Clean(input);
  Promise(IsUtf8(clean) && finder::Clean(clean) == clean, "clean text is not clean");
  const Json json = ParseJson(input).value_or(nullptr);
  for (const finder::Listing& listing : finder::ListingsOf(json, "id")) {
    Promise(IsUtf8(listing.words) && !listing.words.contains('\0'),
            "PostgreSQL refuses these words");
  }
  return AnyOf(finder::SearchRequest::Parse(json), finder::ExploreRequest::Parse(json));
}

constexpr const char* kSearchAndEvent = R"({"pageSize": 5, "federation": "none",
  "query": {"text": "Café a.b 東京", "filter": {"tags": ["t"], "type": "x"}},
  "resultType": {"facets": [{"field": "tags", "limit": 2, "minCount": 1}]},
  "expiresAt": "2026-01-02T03:04:05Z", "agent": {"host": "a.test", "name": "A"},
  "extensions": {"registry": {"agent_state": "renewed", "ans_name": "mcp://a",
    "meta": {"tags": ["t"], "endpoints": [{"url": "https://a.test/", "protocol": "A2A"}]}}}})";

// The files that a document names are read, so none may be outside its folder.
bool StaysInside(const Json& document) {
  return std::ranges::none_of(document.flatten(), [](const Json& value) {
    const std::string text = value.is_string() ? value.get<std::string>() : "";
    return text.starts_with('/') || text.contains("..");
  });
}

bool Configuration(Input input) {
  static const test::TempDir kFolder;
  const auto document = cmd::ParseToml(input);
  if (!document) return AnyOf(dns::TsigKey::Parse(input), certs::MasterKey::Parse(input));
  return StaysInside(*document) && cmd::LoadConfig(kFolder.Write("ansd.toml", input));
}

constexpr const char* kMembers = R"(federation = "Test"
[[registrars]]
registrar_id = "one"
url = "https://example.test"
roots_file = "roots.pem"
log_keys_file = "keys.json"
)";

std::string MemberKeys() {
  Json key = certs::PublishedJwk({"k", Key().public_key()});
  key["purpose"] = "log";
  return DumpJson({{"keys", Json::array({key})}});
}

// TOML is the list of members, and anything else a member's keys.
bool FederationMembers(Input input) {
  static const test::TempDir kFolder;
  static const std::string kRoots = kFolder.Write("roots.pem", SelfSigned().pem());
  const auto document = cmd::ParseToml(input);
  if (document && !StaysInside(*document)) return false;
  kFolder.Write("keys.json", document ? MemberKeys() : std::string(input));
  return cmd::ReadFederationMembers(kFolder.Write("members.toml", document ? input : kMembers))
      .has_value();
}

std::vector<std::string> ConfigurationSeeds() {
  const std::string master_key = Base64(Sha256(""));
  const std::string least = "keys.master_key = '" + master_key + R"('
database = {url = "postgresql:///ans", max_connections = 4, statement_timeout = "5s"}
acme = {directory = "https://127.0.0.1/dir", contacts = ["mailto:a@example.test"]}
[registry]
registrar_id = "one" # café, кафе
public_url = "https://example.test/"
)";
  return {master_key, "hmac-sha256:k:c2VjcmV0", least + R"(protocols = ["a2a"]
[listen.api]
address = "[::1]:8080"
[ca]
certificate_lifetime = "90d"
crl_lifetime = "1d"
root_lifetime = "7300d"
[lifecycle]
deadline = "72h"
[limits]
page = 10
[identity]
clock_skew = "1m"
[monitor.webhook]
url = "http://127.0.0.1/hook"
)",
          least + R"([dns]
resolvers = ["127.0.0.1"]
allowed_ranges = ["127.0.0.0/8"]
[[dns.zones]]
name = "a.test"
provider = "rfc2136"
server = "127.0.0.1:53"
tsig = "hmac-sha256:k:c2VjcmV0"
[[dns.zones]]
name = "b.test"
provider = "powerdns"
url = "http://127.0.0.1:8081"
api_key = "k"
)"};
}

}  // namespace

std::vector<Target> RegistryTargets() {
  return {
      {"names",
       Names,
       {"A.Example.Test.", "b\u00fccher.example.test", "v1.20.3", "ans://v1.0.0.a.example.test",
        "a2a://bot.chat.PID-1.v1.0.0.example.test", "0123abcd:c2VjcmV0", "2.1000",
        "a.test=[::1]:53"}},
      {"submissions", Submissions, SubmissionSeeds()},
      {"searches", Searches, {kSearchAndEvent}},
      {"members", FederationMembers, {kMembers, MemberKeys()}},
      {"configuration", Configuration, ConfigurationSeeds()},
  };
}

}  // namespace ans::fuzz
