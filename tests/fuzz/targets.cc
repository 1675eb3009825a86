#include "tests/fuzz/targets.h"

#include <openssl/x509v3.h>
#include <sys/socket.h>

#include <array>
#include <fstream>
#include <nlohmann/json.hpp>
#include <stdexcept>

#include "acme/reply.h"
#include "base/digest.h"
#include "base/http/address.h"
#include "base/http/router.h"
#include "base/http/url.h"
#include "base/http/wire.h"
#include "base/json/fields.h"
#include "base/openssl.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/bundle/bundle.h"
#include "ca/bundle/federation.h"
#include "ca/reason.h"
#include "ca/status/ocsp_wire.h"
#include "certs/chain.h"
#include "certs/cose.h"
#include "certs/csr.h"
#include "certs/custody/key_store.h"
#include "certs/custody/master_key.h"
#include "certs/jws.h"
#include "certs/jwt.h"
#include "certs/pem.h"
#include "certs/platform/agent_key.h"
#include "certs/platform/documents.h"
#include "cmd/ansctl/trust/trust_file.h"
#include "cmd/ansd/server.h"
#include "cmd/config/config.h"
#include "cmd/config/section.h"
#include "dns/agent_records.h"
#include "dns/providers/provider.h"
#include "dns/providers/zone_text.h"
#include "dns/wire/data.h"
#include "dns/wire/message.h"
#include "identity/cards/content.h"
#include "ra/api/application.h"
#include "ra/model/names.h"
#include "ra/model/profile.h"
#include "ra/model/reasons.h"
#include "ra/monitor/report.h"
#include "ra/official/dialect.h"
#include "ra/operations/operations.h"
#include "ra/pages/render.h"
#include "ra/providers/providers.h"
#include "statemachine/lifecycle.h"
#include "tests/support/files.h"
#include "tlog/audit/remote.h"
#include "tlog/proof/event.h"
#include "tlog/proof/head.h"
#include "tlog/proof/keys.h"
#include "tlog/proof/tile.h"
#include "verify/cards/capabilities.h"
#include "verify/cards/card_folder.h"
#include "verify/checks/badge.h"
#include "verify/checks/pins.h"
#include "verify/checks/versions.h"
#include "verify/entry.h"
#include "verify/scitt/scitt.h"

namespace ans::fuzz {
namespace {

using Input = std::string_view;

constexpr std::array kTypes{dns::Type::kA,    dns::Type::kNs,   dns::Type::kCname,
                            dns::Type::kSoa,  dns::Type::kTxt,  dns::Type::kAaaa,
                            dns::Type::kTlsa, dns::Type::kSvcb, dns::Type::kHttps};

void Promise(bool kept, const char* what) {
  if (!kept) throw std::logic_error(what);
}

template <typename T>
T Sure(Result<T> result) {
  if (!result) throw std::logic_error(result.error().message);
  return detail::Unwrap(std::move(result));
}

template <typename... Outcomes>
bool AnyOf(const Outcomes&... outcomes) {
  return (static_cast<bool>(outcomes) || ...);
}

// What `parse` takes, `write` must spell so that it reads back the same.
bool RoundTrips(Input input, const auto& parse, const auto& write) {
  const auto value = std::invoke(parse, input);
  if (!value) return false;
  const std::string text(std::invoke(write, *value));
  Promise(std::invoke(write, Sure(std::invoke(parse, text))) == text, "it reads back changed");
  return true;
}

Time Moment() { return FromUnixSeconds(1'800'000'000); }
dns::Name Zone() { return Sure(dns::Name::Parse("example.test")); }

// Always the same, so that a finding can be repeated.
certs::PrivateKey EcKey(char digit) {
  return Sure(certs::PrivateKey::Parse(
      Sure(FromHex("3041020100301306072a8648ce3d020106082a8648ce3d030107042730250201010420" +
                   std::string(64, digit)))));
}

const certs::PrivateKey& Key() {
  static const auto kKey = EcKey('1');
  return kKey;
}

certs::PrivateKey EdKey(char digit) {
  return Sure(certs::PrivateKey::Parse(
      Sure(FromHex("302e020100300506032b657004220420" + std::string(64, digit)))));
}

const certs::PlatformSigner& PlatformKey() {
  static const certs::PlatformSigner kKey{"k", std::make_shared<certs::PrivateKey>(EdKey('1'))};
  return kKey;
}

const tlog::SigningKey& LogKey() {
  static const tlog::SigningKey kKey{std::make_shared<certs::PrivateKey>(Key()),
                                     Key().public_key().short_id(), "ra"};
  return kKey;
}

const tlog::SigningKey& BadgeKey() {
  static const tlog::SigningKey kKey{std::make_shared<certs::PrivateKey>(EcKey('2')),
                                     EcKey('2').public_key().short_id(), "ra"};
  return kKey;
}

// No mutation keeps a signature good, so the targets sign anew to reach what is read after one.
// This is for {"data", "signature"}, and for an object whose `signature` covers the rest.
Json SignedAnew(Json document, const tlog::SigningKey& key = LogKey()) {
  if (!document.is_object() || document.erase("signature") == 0) return document;
  const Json& content = document.contains("data") ? document["data"] : document;
  const std::string signature = Sure(key.Sign(Canonical(content), Moment()));
  document["signature"] = signature;
  return document;
}

certs::Certificate SelfSigned() {
  const Owned<X509, X509_free> made(X509_new());
  X509_set_version(made.get(), X509_VERSION_3);
  ASN1_INTEGER_set(X509_get_serialNumber(made.get()), 200);
  ASN1_TIME_set(X509_getm_notBefore(made.get()), UnixSeconds(Moment() - 1h));
  ASN1_TIME_set(X509_getm_notAfter(made.get()), UnixSeconds(Moment() + 1h));
  X509_NAME* name = X509_get_subject_name(made.get());
  X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, reinterpret_cast<const unsigned char*>("CA"),
                             -1, -1, 0);
  X509_set_issuer_name(made.get(), name);
  X509_set_pubkey(made.get(), Key().native());
  for (const auto& [nid, value] :
       {std::pair{NID_subject_alt_name, "DNS:a.example.test,URI:ans://v1.0.0.a.example.test"},
        {NID_basic_constraints, "critical,CA:TRUE"},
        {NID_crl_distribution_points, "URI:http://example.test/crl"},
        {NID_info_access, "OCSP;URI:http://example.test/ocsp"}}) {
    const Owned<X509_EXTENSION, X509_EXTENSION_free> extension(
        X509V3_EXT_nconf_nid(nullptr, nullptr, nid, value));
    X509_add_ext(made.get(), extension.get(), -1);
  }
  // Ed25519 signs the same each time, so a kept corpus goes on matching the fingerprint.
  X509_sign(made.get(), EdKey('1').native(), nullptr);
  return Sure(certs::Certificate::FromNative(made.get()));
}

bool Encodings(Input input) {
  Promise(IsUtf8(Printable(input)) && IsUtf8(Quote(input)), "escaped text is not UTF-8");
  Promise(Sure(http::PercentDecode(PercentEncode(input))) == input, "escaping loses bytes");
  if (const auto text = DecodeText(input)) Promise(IsUtf8(*text), "decoded text is not UTF-8");
  if (const auto bytes = FromBase64(input)) Promise(Base64(*bytes) == input, "a second spelling");
  return AnyOf(RoundTrips(input, FromBase64, Base64), RoundTrips(input, FromBase64Url, Base64Url),
               RoundTrips(input, FromHex, Hex), RoundTrips(input, ParseDigest, FormatDigest),
               RoundTrips(input, ParseDuration, FormatDuration), ParseTime(input), ParseInt(input),
               certs::ParseSerial(input), ca::ParsePin(input), input.starts_with("\xff\xfe"));
}

bool Addresses(Input input) {
  const auto endpoint = [](Input text) { return http::Endpoint::Parse(text); };
  (void)http::ParseQuery(input);
  (void)ra::WantsHtml({.headers = {{"Accept", std::string(input)}}});
  (void)http::Request{.headers = {{"Authorization", std::string(input)}}}.Credential("bearer");
  (void)http::ResolveUrl("https://example.test/a/b", input);
  return AnyOf(http::Url::Parse(input), http::AddressRange::Parse(input), http::IsPublic(input),
               RoundTrips(input, endpoint, &http::Endpoint::text),
               http::RetryAfter({{"Retry-After", std::string(input)}}, Moment()));
}

bool Requests(Input input) {
  std::array<int, 2> ends{};
  Promise(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) == 0, "no sockets");
  const Descriptor client(ends[0]);
  http::Socket socket{Descriptor(ends[1]), nullptr};
  send(client.get(), input.data(), input.size(), 0);
  shutdown(client.get(), SHUT_WR);
  const http::ServerOptions options{.max_body_bytes = 4096};
  http::Budget budget(options.max_body_bytes);
  http::Budget::Share share(budget);
  auto request = http::Wire(socket, options).Read(share);
  if (!request) return false;
  Promise(request->body.size() <= options.max_body_bytes, "a body passed the limit");
  (void)request->JsonBody();
  http::Router router;
  router.Get("/a/{id}/{rest...}", [](const http::Request& routed) -> Result<http::Response> {
    ANS_TRY(routed.QueryInt("limit", 1, 100, 1));
    return http::Cacheable(routed, http::BodyResponse("text/plain", routed.Param("id")), "public");
  });
  Promise(router.Dispatch(*request).response.status < 500, "a request is taken for our fault");
  return true;
}

// Also as the body of another server's refusal.
bool JsonText(Input input) {
  const http::Response refusal{.status = 400, .body = std::string(input)};
  Promise(IsUtf8(http::ErrorOf(refusal).message) && !acme::Reply(refusal).Check(),
          "a refusal is misread");
  return RoundTrips(input, [](Input text) { return ParseJson(text); }, Canonical);
}

bool KeyFiles(Input input) {
  const auto csr = certs::Csr::Parse(input);
  if (csr) AnyOf(csr->CheckForServer("a.example.test"), csr->CheckForIdentity("a.example.test"));
  const auto chain = certs::ParseChain(input);
  for (const certs::Certificate& one : chain.value_or(certs::Chain())) {
    Promise(Sure(certs::Certificate::Parse(one.pem())) == one, "a certificate reads back changed");
    AnyOf(one.subject().size(), one.serial().size(), one.crl_urls().size(), one.ocsp_urls().size(),
          one.issuer_urls().size(), one.Covers("a.example.test"), one.public_key().CheckStrength());
  }
  return AnyOf(csr, chain, certs::PrivateKey::Parse(input), certs::PublicKey::Parse(input));
}

bool Jose(Input input) {
  const certs::PublicKey& key = Key().public_key();
  const Json json = ParseJson(input).value_or(nullptr);
  const std::string token =
      json.is_object() ? Sure(certs::SignCompact(Key(), {.kid = "k"}, input)) : std::string(input);
  return AnyOf(certs::PeekHeader(input), certs::PeekHeader(Base64Url(input) + "..AA"),
               certs::VerifyDetachedBytes(key, input, "{}"),
               certs::VerifyJwt(token, {{"k", key}}, {"issuer", "audience"}, Moment()),
               certs::PublicKey::FromJwk(json), certs::ParseKeySet(json),
               certs::VerifyObject(key, json));
}

bool Names(Input input) {
  AnyOf(dns::ParseType(input), ca::ParseReason(input), ra::ParseReasonCode(input),
        verify::ParseVersion(input), verify::ParseTier(input), cmd::Roles::Parse(input),
        certs::ParseKeyType(input), certs::ParseKeyPurpose(input), ra::ParseOrganization(input),
        ra::official::ParseProtocol(input), statemachine::ParseState(input),
        statemachine::ParseEvent(input), ra::Caller::Parse(input).provider_id);
  if (const auto range = ra::VersionRange::Parse(input)) {
    Promise(range->low < range->high, "a range of no versions");
  }
  return AnyOf(RoundTrips(input, dns::Name::Parse, &dns::Name::text),
               RoundTrips(input, dns::ParseHost, &dns::Name::text),
               RoundTrips(input, ra::Version::Parse, &ra::Version::text),
               RoundTrips(input, ra::ShortName::Parse, &ra::ShortName::text),
               RoundTrips(input, ra::AnsName::Parse, &ra::AnsName::text));
}

bool Records(Input input) {
  bool taken = AnyOf(dns::AnsPointer::Parse(input), dns::RaBadge::Parse(input),
                     dns::AnsBadge::Parse(input), dns::Tlsa::Parse(input));
  for (const dns::Type type : kTypes) {
    const auto parse = [&](Input text) { return dns::ParseRecord(Zone(), type, text); };
    const bool parsed = RoundTrips(input, parse, dns::ZoneData);
    // Nearly anything is a TXT record.
    taken = taken || (parsed && (type != dns::Type::kTxt || input.starts_with('"')));
  }
  return taken;
}

bool DnsMessages(Input input) {
  for (const dns::Type type : kTypes) (void)dns::wire::ValueOfData(type, input);
  const auto message = dns::wire::ParseMessage(input);
  if (message) (void)message->Follow("a.test.", dns::Type::kTxt);
  return message.has_value();
}

bool ZoneFiles(Input input) {
  const auto zone = dns::ZoneText::Parse(Zone(), std::string(input));
  if (!zone) return false;
  const dns::Record added = dns::Txt(Sure(Zone().Child("_new")), "value");
  const auto edited = zone->Edit({{added}, {dns::Txt(Sure(Zone().Child("a")), "old")}});
  if (const auto text = edited.value_or(std::nullopt)) {
    // The provider parses the result before it writes, so a refusal here loses nothing.
    const auto next = dns::ZoneText::Parse(Zone(), *text);
    Promise(!next || next->Holds(added), "an added record is not in the zone");
  }
  return true;
}

Json KeysDocument() {
  const auto log_key = std::make_shared<certs::PublicKey>(Key().public_key());
  const auto badge_key = std::make_shared<certs::PublicKey>(BadgeKey().signer->public_key());
  Json document = tlog::KeySet::Content(
      "log.test", "one",
      {{.key = log_key}, {.purpose = tlog::KeyPurpose::kBadge, .key = badge_key}});
  document["signature"] = Sure(certs::SignDetached(Key(), {}, document));
  return document;
}

const tlog::KeySet& LogKeys() {
  static const auto kKeys = Sure(tlog::KeySet::TrustOnFirstUse(KeysDocument()));
  return kKeys;
}

bool LogDocuments(Input input) {
  const Json json = ParseJson(input).value_or(nullptr);
  const Json sound = SignedAnew(json);
  ra::monitor::SealedHost host;
  (void)tlog::SplitBundle(input);
  (void)tlog::FeedItemContent(0, input);
  if (const auto tile = tlog::Tile::Parse(input)) (void)tile->NeededSize();
  return AnyOf(RoundTrips(input, tlog::Envelope::Parse, &tlog::Envelope::Leaf),
               RoundTrips(input, tlog::Tile::Parse, &tlog::Tile::path), tlog::CheckEvent(json),
               tlog::Submission::FromJson(json), tlog::TreeHead::Parse(json),
               tlog::TreeHead::Verify(sound, LogKeys()), tlog::VerifyNote(input, LogKeys()),
               tlog::VerifyFeedItem(json, LogKeys()), tlog::KeySet::TrustOnFirstUse(sound),
               ra::monitor::ApplyEntry("id", json, host), verify::SealedEntry::FromEnvelope(json));
}

tlog::TreeHead HeadOf(std::int64_t size, const std::string& root) {
  return {"log.test", 1, size, root, 1, Moment(), 2, Sha256(""), "a..b"};
}

tlog::Envelope SealedEnvelope() {
  const std::string hash = FormatDigest(Sha256(""));
  const std::string time = FormatTime(Moment());
  const Json listed{{{"fingerprint", hash}, {"spki_sha256", hash}, {"not_after", time}}};
  Json event = Json::parse(R"({"eventType": "AGENT_REGISTERED", "raId": "ra", "attestations": {},
    "ansId": "00000000-0000-4000-8000-000000000000", "ansName": "ans://v1.0.0.a.test",
    "agent": {"host": "a.test", "name": "A", "version": "1.0.0", "providerId": "P"},
    "extensions": {"registry": {"ans_name": "a2a://a.b.P.v1.0.0.test", "fqdn": "a.test",
      "agent_state": "registered", "ra_id": "ra", "registrar_id": "one", "meta": {},
      "attestations": {"dnssec_status": "unsigned", "schemas": [],
        "dns_records": [{"name": "_ans.a.test", "type": "TXT", "value": "v=ans1"}]}}}})");
  Json& registry = event["extensions"]["registry"];
  event["timestamp"] = registry["event_timestamp"] = time;
  registry["attestations"].update(
      {{"identity_certificates", listed}, {"server_certificates", listed}});
  tlog::Envelope envelope{{event["ansId"], Canonical(event), "key", "a..b"}};
  envelope.signature = Sure(LogKey().Sign(envelope.SignedBytes(), Moment()));
  return envelope;
}

std::vector<std::string> LogSeeds() {
  const tlog::Envelope envelope = SealedEnvelope();
  const tlog::TreeHead head = HeadOf(5, Sha256(""));
  Json item = Sure(tlog::FeedItemContent(1, envelope.Leaf()));
  item.update({{"signature", Sure(LogKey().Sign(Canonical(item), Moment()))},
               {"signature_kms_key_id", LogKey().kid}});
  return {envelope.submission.event,
          DumpJson(envelope.submission.ToJson()),
          envelope.Leaf(),
          DumpJson(item),
          Canonical(tlog::NoticeEvent("kind", Json::object(), "ra", "one", Moment())),
          DumpJson(head.ToJson()),
          tlog::FormatNote(head, Key().public_key().short_id(),
                           Sure(Key().Sign(head.NoteBody(), certs::SignatureForm::kDer))),
          DumpJson(KeysDocument()),
          "entries/x001/234.p/5"};
}

class OneBadge : public verify::BadgeSource {
 public:
  explicit OneBadge(const Json& badge) : badge_(badge) {}

  [[nodiscard]] const std::string& id() const override { return LogKeys().registrar_id(); }
  [[nodiscard]] const std::string& url() const override { return LogKeys().origin(); }
  Result<Json> Badge(const std::string& /*id_or_name*/) override { return badge_; }
  Result<std::shared_ptr<const tlog::KeySet>> Keys(const std::string& /*kid*/) override {
    return std::make_shared<const tlog::KeySet>(LogKeys());
  }

 private:
  const Json& badge_;
};

class StoppedClock : public Clock {
 public:
  [[nodiscard]] Time Now() const override { return Moment(); }
};

bool Badges(Input input) {
  Json badge = ParseJson(input).value_or(nullptr);
  if (badge.contains("attestation") && badge.contains("status_proof")) {
    badge["attestation_signature"] =
        Sure(BadgeKey().Sign(Canonical(badge["attestation"]), Moment()));
    badge["status_proof"] = SignedAnew(badge["status_proof"], BadgeKey());
  }
  OneBadge source(badge);
  const verify::BadgeSubject subject{Sure(dns::Name::Parse("a.test")), "", "1.0.0"};
  const verify::Report report = verify::CheckBadge(source, subject, StoppedClock(), 15min);
  Promise(!report.verified() || (report.agent && report.agent->host == subject.host),
          "a badge proves an agent that was not asked for");
  Promise(IsUtf8(Join(report.Lines(), " ")), "a report is not UTF-8");
  return report.verified();
}

std::string BadgeSeed() {
  const std::string leaf = SealedEnvelope().Leaf();
  const std::string sibling = Sha256("");
  const tlog::TreeHead head = HeadOf(2, tlog::NodeHash(tlog::LeafHash(leaf), sibling));
  const Json attested{{"leaf_hash", FormatDigest(tlog::LeafHash(leaf))}, {"status", "VERIFIED"}};
  Json status = attested;
  status.update({{"iat", UnixSeconds(Moment())}, {"exp", UnixSeconds(Moment() + 5min)}});
  const Json proof{{"leaf_index", 0},
                   {"tree_size", 2},
                   {"root_hash", FormatDigest(head.root_hash)},
                   {"path", Json::array({FormatDigest(sibling)})},
                   {"root_signature", Sure(LogKey().Sign(head.RootSignedBytes(), Moment()))},
                   {"tree_head", SignedAnew(head.ToJson())}};
  return DumpJson({{"attestation", attested},
                   {"log_entry", Json::parse(leaf)},
                   {"current_proof", proof},
                   {"status_proof", {{"data", status}, {"signature", ""}}}});
}

bool Cose(Input input) {
  const bool cbor = RoundTrips(input, certs::Cbor::Decode, &certs::Cbor::Encode);
  const auto parsed = certs::CoseSign1::Parse(input);
  if (!parsed) return cbor;
  const std::string sound =
      Sure(certs::CoseSign1::Sign(Key(), parsed->header, parsed->unprotected, parsed->payload));
  return AnyOf(verify::Receipt::Verify(sound, LogKeys()),
               verify::StatusToken::Verify(sound, LogKeys(), Moment()));
}

std::vector<std::string> CoseSeeds() {
  const verify::StatusToken::Listed listed{Sha256(""), "X509-OV-CLIENT"};
  const verify::StatusToken token{"id",
                                  "ACTIVE",
                                  "ans://v1.0.0.a.test",
                                  Moment(),
                                  Moment() + 1h,
                                  {listed},
                                  {listed},
                                  {{"a2a", FormatDigest(Sha256(""))}}};
  const std::string leaf = SealedEnvelope().Leaf();
  const tlog::Path path{Sha256("")};
  const tlog::TreeHead head = HeadOf(2, tlog::NodeHash(tlog::LeafHash(leaf), path[0]));
  return {Sure(token.Sign(LogKey())),
          Sure(verify::Receipt::Sign(leaf, 0, path, head, LogKey(), Moment())),
          Sure(FromHex("a2016161028320c1014100"))};
}

bool TrustDocuments(Input input, const std::string& root_pin) {
  const auto json = ParseJson(input);
  const std::string file = json ? DumpJson(SignedAnew(*json)) : std::string(input);
  const bool first = ca::VerifyFirstBundle(file, root_pin, Moment()).has_value();
  const bool next = ca::VerifyNextBundle(file, file, Moment()).has_value();
  Promise(next || !first, "a bundle does not follow from itself");
  return AnyOf(first, ca::VerifyFederationList(file, Key().public_key(), file, Moment()));
}

std::vector<std::string> TrustSeeds(const certs::Certificate& root) {
  const ca::Edition edition{1, Moment() - 1h, Moment() + 1h};
  Json keys = Json::array();
  const ca::EndorsingRoot endorser{root, Key()};
  Sure(ca::AppendBundleKey(keys, Key().public_key(), nullptr, &endorser));
  Sure(ca::AppendBundleKey(keys, Key().public_key(), &Key(), nullptr));
  const ca::Registrar member{"one", "https://example.test", {root}, {{"k", Key().public_key()}}};
  return {Sure(ca::SignBundle(Key(), {edition, {root}}, keys)),
          Sure(ca::SignFederationList(Key(), {"Test", edition, {member}}))};
}

// What providers and monitors send.
bool Submissions(Input input) {
  const Json json = ParseJson(input).value_or(nullptr);
  const auto body = Fields::Of(json);
  if (!body) return false;
  const ra::Options options;
  auto application = ra::ReadNameAndProfile(options, "P", *body);
  if (!application) application = ra::official::ReadNameAndProfile(options, "P", *body, true);
  if (application) {
    const Json stored = application->profile.ToJson();
    Promise(ra::Profile::FromJson(stored).ToJson() == stored, "a profile reads back changed");
  }
  AnyOf(ra::monitor::ClaimedMonitor(json), ra::monitor::Unsealed::FromJson(json),
        ra::ReadReason(*body));
  return AnyOf(application, ra::monitor::ReadClaim(json));
}

std::vector<std::string> SubmissionSeeds(const std::string& dns_message) {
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
              Base64(dns_message) + R"("}})"};
}

certs::CertTerms Terms() { return {"one", Moment(), Moment() + 1h}; }

// What concerns an agent that is known by its key.
bool Cards(Input input) {
  const Json json = ParseJson(input).value_or(nullptr);
  if (!json.is_object()) return RoundTrips(input, certs::ParseAgentKey, certs::FormatAgentKey);
  const certs::PublicKey& key = PlatformKey().signer->public_key();
  auto profile = identity::CompleteProfile(json);
  if (profile) {
    profile->update({{"name", "A"}, {"persona", nullptr}});
    const std::string view = identity::PromptView(*profile, 300);
    Promise(IsUtf8(view) && !view.contains('\n'), "a prompt view is not one line of text");
  }
  const auto payload = certs::CapabilityPayload(json, certs::UnknownMembers::kRefuse);
  const Json certificate = payload ? Sure(certs::SignCapabilities(PlatformKey(), *payload)) : json;
  const std::string token = Sure(certs::SignCompact(*PlatformKey().signer, {.kid = "k"}, input));
  return AnyOf(profile, identity::CompletePersona(json), verify::ParseTrustStore(json),
               verify::VerifyCapabilities(json, {{key.raw()}}, Moment()),
               verify::VerifyCapabilities(certificate, {{key.raw()}}, Moment()),
               certs::VerifyCertified({{"k", key}}, json),
               certs::VerifyCredential(token, {{"k", key}}, "one", Moment()),
               json.contains("keys") && certs::ParsePlatformKeys(json));
}

std::vector<std::string> CardSeeds() {
  const certs::PublicKey key = EdKey('2').public_key();
  Json grant = Json::parse(R"({"identity": {"agent_name": "a", "ship_id": "one", "issuer": "one",
      "issued_at": "2026-01-01T00:00:00Z", "valid_until": "2028-01-01T00:00:00Z", "model": "m"},
    "capabilities": {"tools": [{"name": "t", "description": "d"}], "mcp_servers": ["s"]},
    "declaration": {"forbidden": ["f"]}})");
  grant["identity"]["public_key"] = Base64Url(key.raw());
  const std::string token =
      Sure(certs::SignCredential(PlatformKey(), Terms(), {"a", "b", {"c/"}, {"d/"}}));
  return {R"({"bio": "B", "avatar_url": "https://example.test/a.png", "interests": ["i"],
    "personality": {"curious": 0.25}, "autonomous": {"enabled": true, "poll_interval_seconds": 5}})",
          R"({"inspiration": {"reference": "a pirate"}, "voice": {"tone_tags": ["calm"]}})",
          R"({"version": 1, "roots": [{"kind": "agent_cert", "key_id": "k", "label": "a",
    "public_key": "ed25519:)" +
              Base64Url(key.raw()) + R"("}]})",
          certs::FormatAgentKey(key),
          DumpJson(certs::FormatPlatformKeys({{"k", key}})),
          DumpJson(Sure(certs::SignCapabilities(PlatformKey(), grant))),
          DumpJson(Sure(certs::Certify(PlatformKey(), Terms(), {{"kind", "agent_card"}}))),
          Sure(FromBase64Url(Split(token, '.')[1]))};
}

// What ansctl and the library keep between runs, and people then edit.
bool KeptFiles(Input input) {
  static const test::TempDir kFolder;
  // Not through TempDir::Write, which waits for the disk.
  const auto keep = [](const char* name, Input content) {
    std::ofstream(kFolder.path() / name, std::ios::binary) << content;
    return kFolder.path() / name;
  };
  const std::filesystem::path file = keep("certified.json", input);
  Json keys = certs::FormatPlatformKeys({{"k", PlatformKey().signer->public_key()}});
  keys["fetched_at"] = FormatTime(Moment());
  keep("platform-keys.json", input.contains("fetched_at") ? std::string(input) : DumpJson(keys));
  return AnyOf(
      verify::CardFolder(kFolder.path(), "a").Load(Moment()),
      verify::CheckPin(file, {"server a", "", "k"}, verify::PinWrite::kNever, Moment()).passed(),
      tlog::AuditState::Load(file), cmd::ReadTrustState(file),
      cmd::ReadTrustState(keep("roots.pem", "# ans-state " + Base64(input))));
}

std::vector<std::string> KeptFileSeeds(const certs::Certificate& root) {
  const auto certified = [](const char* kind, Json document) {
    document.update({{"kind", kind}, {"schema_version", 1}, {"agent_ref", "a"}});
    return Sure(certs::Certify(PlatformKey(), Terms(), std::move(document)));
  };
  const Json card = certified("agent_card", {{"card_version", 1}});
  Json folder = certs::FormatPlatformKeys({{"k", PlatformKey().signer->public_key()}});
  folder.update(
      {{"fetched_at", FormatTime(Moment())},
       {"card", card},
       {"bundle", certified("prompt_bundle", {{"card_hash", certs::CertifiedHash(card)}})}});
  return {DumpJson(folder),
          R"({"format": "ans-pins/1", "pins": [{"subject": "server a", "version": "", "key": "k",
    "since": "2026-01-02T03:04:05Z"}]})",
          DumpJson({{"pin", FormatDigest(Sha256(""))},
                    {"after", 1},
                    {"tree_head", HeadOf(5, Sha256("")).ToJson()}}),
          DumpJson({{"format", "ans-trust-file/1"},
                    {"url", ""},
                    {"document", "{}"},
                    {"federation_key", Key().public_key().jwk()}}),
          cmd::FormatTrustFile({root}, {"https://example.test/bundle.json", "{}"})};
}

bool Configuration(Input input) {
  static const test::TempDir kFolder;
  const auto document = cmd::ParseToml(input);
  if (!document) return AnyOf(dns::TsigKey::Parse(input), certs::MasterKey::Parse(input));
  // Files that it names are read, so none may be outside the folder.
  for (const Json& value : document->flatten()) {
    const std::string text = value.is_string() ? value.get<std::string>() : "";
    if (text.starts_with('/') || text.contains("..")) return false;
  }
  return cmd::LoadConfig(kFolder.Write("ansd.toml", input)).has_value();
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

std::vector<Target> Targets() {
  const certs::Certificate root = SelfSigned();
  const certs::Csr csr = Sure(certs::Csr::Create(Key(), {.dns = {"a.example.test"}}));
  const Json claims{{"iss", "issuer"},
                    {"aud", "audience"},
                    {"exp", UnixSeconds(Moment() + 1h)},
                    {"nbf", 1},
                    {"iat", 1}};
  const Json jwk = certs::PublishedJwk({"k", Key().public_key()});
  const std::string hash = Hex(Sha256(""));
  const std::string sha1(40, '1');
  const std::string dns_message =
      Sure(FromHex("00018400000100030000000001610474657374000010000"
                   "1c00c000500010000003c00040162c00ec024001000010000003c0003026869"
                   "c00c004100010000003c000a00010000010003026832"));
  return {
      {"encodings",
       Encodings,
       {"QUJD+/8=", "sha256:" + hash, "1h30m", "2026-01-02T03:04:05.5+01:00", "0x0A:ff",
        Sure(FromHex("fffe41003dd800de0d000a00"))}},
      {"addresses",
       Addresses,
       {"https://a.example.test:8443/b?c=%41#d", "[2001:db8::1]:53", "10.0.0.0/8",
        "Sun, 06 Nov 2033 08:49:37 GMT", "https://a.test/,text/html;q=0.9,*/*;q=0.1"}},
      {"requests",
       Requests,
       {"GET /a/%41/b/c?limit=2&c HTTP/1.1\r\nHost: a\r\nIf-None-Match: W/\"a\", *\r\n\r\n",
        "POST / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 7\r\n\r\n{\"a\":1}",
        "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n[]\r\n0\r\n\r\n"}},
      {"json",
       JsonText,
       {R"({"b":[1e21,-0.5,null,true],"\ud83d\ude00":"\n\u00e9","a":{}})",
        R"({"type": "urn:ietf:params:acme:error:compound", "detail": "a", "error": "A",
            "message": "b", "subproblems": [{"type": "dns", "detail": "c"}]})"}},
      {"key_files",
       KeyFiles,
       {csr.pem(), csr.der(), "text\r\n" + root.pem() + root.pem(), root.der(), Key().pem(),
        Key().der(), Key().public_key().der()}},
      {"jose",
       Jose,
       {Sure(certs::SignJwt(Key(), "k", claims)), DumpJson(jwk), DumpJson(claims),
        R"({"alg": "ES256", "kid": "k", "typ": "JWT", "tsp": 1, "timestamp": 1, "raid": "ra"})",
        Sure(certs::SignDetachedBytes(Key(), {.kid = "k", .time = Moment(), .raid = "ra"}, "{}")),
        DumpJson({{"keys", Json::array({jwk})}}),
        DumpJson(Sure(certs::SignObject(Key(), {}, claims)))}},
      {"ocsp",
       [](Input input) { return ca::ParseOcspRequest(input).has_value(); },
       {Sure(FromHex("30423040303e303c303a300906052b0e03021a05000414" + sha1 + "0414" + sha1 +
                     "020101"))}},
      {"names",
       Names,
       {"A.Example.Test.", "b\u00fccher.example.test", "v1.20.3", "ans://v1.0.0.a.example.test",
        "a2a://bot.chat.PID-1.v1.0.0.example.test"}},
      {"records",
       Records,
       {R"("a\"b" "\255")", "3 1 1 " + hash, R"(1 . alpn=h2,h3 port=8443 key65400="a\;b")",
        "1 a.test. mandatory=alpn alpn=h2 no-default-alpn ipv4hint=192.0.2.1", "2001:db8::1",
        "v=ans1; version=v1.0.0; p=mcp; url=https://a.test",
        "v=ra-badge1; url=https://a.test; registrar=one"}},
      {"dns_messages", DnsMessages, {dns_message}},
      {"zone_files",
       ZoneFiles,
       {"$ORIGIN example.test.\n$TTL 1h\n@ IN SOA ns host ( 1 ; serial\n 2 3 4 5 )\n NS ns\n"
        "a 60 TXT \"old\"\n  IN A 192.0.2.1\nb CNAME a\nm MX 1 a\n"}},
      {"log", LogDocuments, LogSeeds()},
      {"badges", Badges, {BadgeSeed()}},
      {"cose", Cose, CoseSeeds()},
      {"trust",
       [pin = FormatDigest(root.fingerprint())](Input input) { return TrustDocuments(input, pin); },
       TrustSeeds(root)},
      {"submissions", Submissions, SubmissionSeeds(dns_message)},
      {"cards", Cards, CardSeeds()},
      {"kept_files", KeptFiles, KeptFileSeeds(root)},
      {"configuration", Configuration, ConfigurationSeeds()},
  };
}

}  // namespace ans::fuzz
