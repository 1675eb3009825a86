#include "tlog/proof/event.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "tlog/proof/keys.h"
#include "tlog/proof/merkle.h"

namespace ans::tlog {
namespace {

// Half of what our parser takes, which leaves room for the documents that quote an entry.
constexpr int kMaxEventDepth = kDefaultJsonDepth / 2;
constexpr std::size_t kMaxIdentifierBytes = 128;
constexpr std::size_t kMaxNameBytes = 1024;

constexpr std::array<std::pair<std::string_view, std::string_view>, 7> kTypeOfState = {{
    {"registered", "AGENT_REGISTERED"},
    {"renewed", "AGENT_RENEWED"},
    {"reinstated", "AGENT_RENEWED"},
    {"deprecated", "AGENT_DEPRECATED"},
    {"suspended", "AGENT_REVOKED"},
    {"expired", "AGENT_REVOKED"},
    {"revoked", "AGENT_REVOKED"},
}};

bool NestsWithin(const Json& root, int limit) {
  std::vector<std::pair<const Json*, int>> open = {{&root, 1}};
  while (!open.empty()) {
    const auto [value, depth] = open.back();
    open.pop_back();
    if (depth > limit) return false;
    for (const Json& member : *value) {
      if (member.is_structured()) open.emplace_back(&member, depth + 1);
    }
  }
  return true;
}

Result<std::string> ReadIdentifier(const Fields& fields, std::string_view key) {
  std::string text = ANS_TRY(fields.String(key));
  if (!IsIdentifier(text)) return fields.Refuse(key, kIdentifierRule);
  return text;
}

// Names are visible ASCII, so that no two spellings of one can differ by more than case.
Result<std::string> ReadName(const Fields& fields, std::string_view key) {
  const std::string text = ANS_TRY(fields.String(key));
  if (text.empty() || text.size() > kMaxNameBytes || text.ends_with('.') ||
      !std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~'; })) {
    return fields.Refuse(key, "must be 1 to 1024 visible ASCII characters, with no final dot");
  }
  return Lower(text);
}

Result<std::string> ReadUuid(const Fields& fields, std::string_view key) {
  std::string text = ANS_TRY(fields.String(key));
  if (!IsLowerUuid(text)) return fields.Refuse(key, "must be a UUID in lower case");
  return text;
}

Status CheckNotice(const Fields& event, const Fields& registry) {
  for (const char* key : {"ansId", "ansName", "agent"}) {
    if (event.Has(key)) return event.Refuse(key, "a notice has no agent");
  }
  const Fields notice = ANS_TRY(registry.Object("notice"));
  ANS_TRY(ReadIdentifier(notice, "kind"));
  ANS_TRY(notice.Object("data"));
  return {};
}

Status ReadNames(const Fields& event, const Fields& registry, EventFacts& facts) {
  const Fields agent = ANS_TRY(event.Object("agent"));
  facts.agent_id = ANS_TRY(ReadUuid(event, "ansId"));
  facts.host = ANS_TRY(ReadName(agent, "host"));
  facts.short_name = ANS_TRY(ReadName(event, "ansName"));
  facts.ans_name = ANS_TRY(ReadName(registry, "ans_name"));
  ANS_TRY(agent.String("name"));

  const std::string version = ANS_TRY(ReadName(agent, "version"));
  const std::string short_name = fmt::format("ans://v{}.{}", version, facts.host);
  if (facts.short_name != short_name) return event.Refuse("ansName", "must be " + short_name);
  if (facts.ans_name.starts_with("ans://") && facts.ans_name != short_name) {
    return registry.Refuse("ans_name", "must be a six-part name, or " + short_name);
  }
  if (ANS_TRY(ReadName(registry, "fqdn")) != facts.host) {
    return registry.Refuse("fqdn", "must equal agent.host");
  }
  return {};
}

Status CheckState(const Fields& event, const Fields& registry, std::string_view type) {
  const std::string state = ANS_TRY(registry.String("agent_state"));
  const auto* row = std::ranges::find_if(kTypeOfState, [&](auto& r) { return r.first == state; });
  if (row == kTypeOfState.end()) return registry.Refuse("agent_state", "unknown: " + Quote(state));
  if (row->second != type) {
    return event.Refuse("eventType", fmt::format("must be {} for a {} agent", row->second, state));
  }
  if (registry.Has("notice")) return registry.Refuse("notice", "only a notice has one");
  ANS_TRY(event.Object("attestations"));
  ANS_TRY(registry.Object("attestations"));
  ANS_TRY(registry.Object("meta"));
  return {};
}

// The members are written in JCS order, so the event, which is most of the work, is not redone.
std::string OpenEnvelope(const Submission& submission) {
  return fmt::format(
      R"({{"payload":{{"logId":{},"producer":{{"event":{},"keyId":{},"signature":{}}}}},)"
      R"("schemaVersion":"V1")",
      Canonical(submission.log_id), submission.event, Canonical(submission.key_id),
      Canonical(submission.signature));
}

}  // namespace

bool IsIdentifier(std::string_view text) {
  constexpr std::string_view kAlphabet =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._:-";
  return !text.empty() && text.size() <= kMaxIdentifierBytes &&
         text.find_first_not_of(kAlphabet) == std::string_view::npos;
}

bool IsLowerUuid(std::string_view text) { return IsUuid(text) && Lower(text) == text; }

Result<EventFacts> CheckEvent(const Json& event) {
  const Fields fields = ANS_TRY(Fields::Of(event, "event"));
  if (!NestsWithin(event, kMaxEventDepth)) {
    return Invalid(fmt::format("event: nested more than {} deep", kMaxEventDepth));
  }
  const Fields registry = ANS_TRY(ANS_TRY(fields.Object("extensions")).Object("registry"));
  EventFacts facts;
  facts.event_type = ANS_TRY(fields.String("eventType"));
  facts.ra_id = ANS_TRY(ReadIdentifier(fields, "raId"));
  facts.registrar_id = ANS_TRY(ReadIdentifier(registry, "registrar_id"));
  if (ANS_TRY(registry.String("ra_id")) != facts.ra_id) {
    return registry.Refuse("ra_id", "must equal raId");
  }
  ANS_TRY(fields.Timestamp("timestamp"));
  ANS_TRY(registry.Timestamp("event_timestamp"));

  if (facts.notice()) {
    ANS_TRY(CheckNotice(fields, registry));
  } else {
    ANS_TRY(CheckState(fields, registry, facts.event_type));
    ANS_TRY(ReadNames(fields, registry, facts));
  }
  return facts;
}

Json NoticeEvent(std::string_view kind, const Json& data, std::string_view ra_id,
                 std::string_view registrar_id, Time time) {
  Json event = {{"eventType", kNoticeType}, {"raId", ra_id}, {"timestamp", FormatTime(time)}};
  event["extensions"]["registry"] = {{"ra_id", ra_id},
                                     {"registrar_id", registrar_id},
                                     {"event_timestamp", FormatTime(time)},
                                     {"notice", {{"kind", kind}, {"data", data}}}};
  return event;
}

Json Submission::ToJson() const {
  return {{"log_id", log_id},
          {"event", ParseJson(event).value_or(nullptr)},
          {"producer_key_id", key_id},
          {"producer_signature", signature}};
}

Result<Submission> Submission::FromJson(const Json& json) {
  const Fields fields = ANS_TRY(Fields::Of(json));
  ANS_TRY(fields.Only({"log_id", "event", "producer_key_id", "producer_signature"}));
  Submission submission;
  submission.log_id = ANS_TRY(ReadUuid(fields, "log_id"));
  submission.event = Canonical(ANS_TRY(fields.Object("event")).json());
  submission.key_id = ANS_TRY(ReadIdentifier(fields, "producer_key_id"));
  submission.signature = ANS_TRY(fields.String("producer_signature"));
  return submission;
}

Result<Envelope> Envelope::Parse(std::string_view leaf) {
  const Json json = ANS_TRY(ParseJson(leaf));
  const Fields fields = ANS_TRY(Fields::Of(json));
  const Fields payload = ANS_TRY(fields.Object("payload"));
  const Fields producer = ANS_TRY(payload.Object("producer"));
  Envelope envelope;
  envelope.submission.log_id = ANS_TRY(payload.String("logId"));
  envelope.submission.event = Canonical(ANS_TRY(producer.Object("event")).json());
  envelope.submission.key_id = ANS_TRY(producer.String("keyId"));
  envelope.submission.signature = ANS_TRY(producer.String("signature"));
  envelope.signature = ANS_TRY(fields.String("signature"));
  if (envelope.Leaf() != leaf) return Invalid("the entry is not a V1 envelope in its JCS form");
  return envelope;
}

std::string Envelope::Leaf() const {
  return OpenEnvelope(submission) + R"(,"signature":)" + Canonical(signature) + "}";
}

std::string Envelope::SignedBytes() const { return OpenEnvelope(submission) + "}"; }

Status Envelope::Verify(const KeySet& keys) const {
  ANS_TRY(In("entry", keys.VerifySignature(KeyPurpose::kLog, signature, SignedBytes())));
  return {};
}

Result<Json> FeedItemContent(std::int64_t sequence_number, std::string_view leaf) {
  const Json json = ANS_TRY(ParseJson(leaf));
  const Fields payload = ANS_TRY(ANS_TRY(Fields::Of(json)).Object("payload"));
  const Fields producer = ANS_TRY(payload.Object("producer"));
  const Fields event = ANS_TRY(producer.Object("event"));
  const Fields registry = ANS_TRY(ANS_TRY(event.Object("extensions")).Object("registry"));

  // Only named members are copied, so that no producer can shape what the log key signs.
  Json item = {{"sequence_number", sequence_number}, {"leaf_hash", FormatDigest(LeafHash(leaf))}};
  const auto copy = [&](const Fields& from, const char* key, const char* as) {
    if (const Json* value = from.Find(key)) item[as] = *value;
  };
  copy(payload, "logId", "log_id");
  copy(producer, "keyId", "producer_key_id");
  copy(producer, "signature", "producer_signature");
  copy(event, "eventType", "event_type");
  copy(event, "ansId", "registration_id");
  copy(event, "ansName", "short_name");
  for (const char* key : {"ans_name", "fqdn", "agent_card_url", "agent_state", "meta", "notice",
                          "event_timestamp", "ra_id", "registrar_id"}) {
    copy(registry, key, key);
  }
  return item;
}

Result<std::int64_t> VerifyFeedItem(const Json& item, const KeySet& keys) {
  const Fields fields = ANS_TRY(Fields::Of(item, "item"));
  const std::string signature = ANS_TRY(fields.String("signature"));
  Json content = item;
  content.erase("signature");
  content.erase("signature_kms_key_id");
  const PublishedKey* key =
      ANS_TRY(In("item", keys.VerifySignature(KeyPurpose::kLog, signature, Canonical(content))));
  if (ANS_TRY(fields.String("signature_kms_key_id")) != key->kid()) {
    return fields.Refuse("signature_kms_key_id", "is not the key that signed");
  }
  return fields.Int("sequence_number");
}

}  // namespace ans::tlog
