#pragma once
#include <cstdint>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/json/json.h"

// Events, and the envelopes in which they are sealed.
namespace ans::tlog {

class KeySet;

inline constexpr std::size_t kMaxLeafBytes = std::size_t{60} * 1024;
// An event whose JCS form is no longer than this fits a leaf, with any key of the registry's own.
inline constexpr std::size_t kMaxEventBytes = kMaxLeafBytes - 2048;
inline constexpr std::string_view kNoticeType = "REGISTRY_NOTICE";

// What an event is found by. Names are in lower case; a notice has only the first three.
struct EventFacts {
  std::string event_type;
  std::string ra_id;
  std::string registrar_id;
  std::string agent_id;    // ansId
  std::string short_name;  // ansName
  std::string ans_name;    // extensions.registry.ans_name
  std::string host;

  [[nodiscard]] bool notice() const { return event_type == kNoticeType; }
};

// Checks an event's structure, naming the member at fault. Further members are allowed.
//
// Every event has eventType, raId, timestamp, and in extensions.registry: ra_id (= raId),
// registrar_id and event_timestamp. A notice adds extensions.registry.notice {kind, data} and has
// no agent. Any other has ansId (a UUID), agent {host, name, version}, ansName (the short name of
// that host and version), attestations, and in extensions.registry: ans_name, fqdn (= the host),
// agent_state (one that goes with eventType), meta and attestations.
Result<EventFacts> CheckEvent(const Json& event);

// The event that announces a change to trust. `kind` is lower_snake_case; `data` is an object.
Json NoticeEvent(std::string_view kind, const Json& data, std::string_view ra_id,
                 std::string_view registrar_id, Time time);

// Whether `text` can be an ra_id, registrar_id or producer key id.
bool IsIdentifier(std::string_view text);
inline constexpr std::string_view kIdentifierRule = "must be 1 to 128 of A-Z a-z 0-9 . _ : -";
bool IsLowerUuid(std::string_view text);

// A producer's signed event.
struct Submission {
  std::string log_id;  // a UUID in lower case
  std::string event;   // JCS
  std::string key_id;
  std::string signature;  // detached JWS over `event`

  // {log_id, event, producer_key_id, producer_signature}
  [[nodiscard]] Json ToJson() const;
  static Result<Submission> FromJson(const Json& json);
};

// A sealed entry.
struct Envelope {
  Submission submission;
  std::string signature;  // the log key's detached JWS over SignedBytes()

  // Refuses bytes that are not exactly what Leaf() writes.
  static Result<Envelope> Parse(std::string_view leaf);
  // The JCS form, and the same without the outer signature.
  [[nodiscard]] std::string Leaf() const;
  [[nodiscard]] std::string SignedBytes() const;
  Status Verify(const KeySet& keys) const;
};

// The feed item of a leaf, still without its two signature members.
Result<Json> FeedItemContent(std::int64_t sequence_number, std::string_view leaf);
// Checks the log key's signature and returns the item's sequence number.
Result<std::int64_t> VerifyFeedItem(const Json& item, const KeySet& keys);

}  // namespace ans::tlog
