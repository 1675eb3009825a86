// `statemachine` is the life of a registration. It is pure: it decides, and its caller acts.
//   event   something that has happened to a registration
//   effect  work that a change of state calls for, stored in the same transaction
#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace ans::statemachine {

enum class State : std::uint8_t {
  kNew,  // before the request is accepted; never stored
  kPendingValidation,
  kPendingCerts,
  kPendingDns,
  kPendingSeal,
  kActive,
  kDeprecated,
  kSuspended,
  kRevoked,
  kExpired,
  kFailed,
};

inline constexpr int kStateCount = static_cast<int>(State::kFailed) + 1;

enum class Event : std::uint8_t {
  kSubmitted,
  kValidated,
  kIssued,
  kRecordsSeen,
  kSealed,
  kRefusedByLog,
  kCancelled,
  kFailed,
  kTimedOut,
  kRenewed,
  kServerCertificateReplaced,
  kSuperseded,
  kIntegrityFailed,
  kIntegrityRestored,
  kRemediationOver,
  kGraceOver,
  kRevoked,
  kDomainLost,
  kIdentityExpired,
};

inline constexpr int kEventCount = static_cast<int>(Event::kIdentityExpired) + 1;

enum class Effect : std::uint8_t {
  kValidate,                  // check the organization, schema hashes and control of the domain
  kStartDeadline,             // for the whole registration
  kIssueCertificates,         // get, inherit or accept the server's; issue the identity's
  kSyncRecords,               // make DNS match the host's live registrations
  kSeal,                      // record the new state in the log
  kActivate,                  // supersede the channel's lower version and watch for expiry
  kDefer,                     // keep the event, and apply it straight after sealing
  kRevokeIdentity,            // in the transaction itself
  kReleaseServerCertificate,  // it is revoked at its CA when its last user goes
  kStopWork,                  // end orders under way and remove their challenges
  kStartGrace,
  kHoldIdentity,
  kLiftHold,
  kStartRemediation,
};

struct Transition {
  State to;
  std::vector<Effect> effects;  // in the order to apply them
  bool operator==(const Transition&) const = default;
};

// Nullopt if `from` does not allow `event`.
std::optional<Transition> Apply(State from, Event event);

struct Row {
  State from;
  Event event;
  Transition transition;
};
// Every allowed (state, event) pair.
std::vector<Row> Table();
// The table as a Mermaid state diagram.
std::string Diagram();

// As stored and shown: "PENDING_DNS", "records_seen".
std::string_view Name(State state);
std::string_view Name(Event event);
std::optional<State> ParseState(std::string_view name);
std::optional<Event> ParseEvent(std::string_view name);
std::vector<State> States();
std::vector<Event> Events();

// Not yet sealed, and not given up.
bool IsPending(State state);
// Sealed, and neither revoked nor expired.
bool IsLive(State state);

}  // namespace ans::statemachine
