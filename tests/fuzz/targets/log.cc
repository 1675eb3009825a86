#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/cose.h"
#include "certs/jws.h"
#include "monitor/report.h"
#include "tests/fuzz/targets/families.h"
#include "tests/fuzz/targets/promises.h"
#include "tests/fuzz/targets/specimens.h"
#include "tlog/proof/event.h"
#include "tlog/proof/tile.h"
#include "verify/checks/badge.h"
#include "verify/entry.h"
#include "verify/scitt/scitt.h"

namespace ans::fuzz {
namespace {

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
  monitor::SealedHost host;
  (void)tlog::SplitBundle(input);
  (void)tlog::FeedItemContent(0, input);
  if (const auto tile = tlog::Tile::Parse(input)) (void)tile->NeededSize();
  return AnyOf(RoundTrips(input, tlog::Envelope::Parse, &tlog::Envelope::Leaf),
               RoundTrips(input, tlog::Tile::Parse, &tlog::Tile::path), tlog::CheckEvent(json),
               tlog::Submission::FromJson(json), tlog::TreeHead::Parse(json),
               tlog::TreeHead::Verify(sound, LogKeys()), tlog::VerifyNote(input, LogKeys()),
               tlog::VerifyFeedItem(json, LogKeys()), tlog::KeySet::TrustOnFirstUse(sound),
               monitor::ApplyEntry("id", json, host), verify::SealedEntry::FromEnvelope(json));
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

}  // namespace

std::vector<Target> LogTargets() {
  return {
      {"log", LogDocuments, LogSeeds()},
      {"badges", Badges, {BadgeSeed()}},
      {"cose", Cose, CoseSeeds()},
  };
}

}  // namespace ans::fuzz
