#pragma once
#include <optional>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "dns/record.h"
#include "ra/model/certificate.h"
#include "ra/model/findings.h"
#include "ra/model/names.h"
#include "ra/model/profile.h"
#include "statemachine/lifecycle.h"

namespace ans::ra {

using statemachine::Event;
using statemachine::State;

// Why something failed or was revoked. Only a revocation's code is ever made public.
struct Cause {
  std::string code;
  std::string message;
};

// What a pending registration or renewal waits for; `what` is empty if nothing.
struct Waiting {
  std::string what;
  std::string detail;

  [[nodiscard]] bool needs_owner() const;
  bool operator==(const Waiting&) const = default;
};

// The values of Waiting::what that only the agent's owner can end.
inline constexpr const char* kWaitChallenge = "dns_challenge";
inline constexpr const char* kWaitRecords = "dns_records";
inline constexpr const char* kWaitIdentityCsr = "identity_csr";

struct Registration {
  std::string id;
  std::int64_t position = 0;  // orders lists
  std::string provider_id;
  dns::Name host;
  Version version;
  std::string ans_name;  // the six-part name, or the short one if that is all it has
  Profile profile;
  Time created_at;

  State state = State::kNew;
  std::int64_t revision = 0;  // rises with every Save
  std::optional<Time> due_at;
  std::optional<Time> activated_at;
  Findings findings;
  Cause cause;
  std::optional<Event> deferred;
  Waiting waiting;
  std::optional<std::string> log_id;  // of the newest sealed entry

  std::vector<HeldCertificate> certificates;  // oldest first
  bool accepts_bronze = false;                // it may go without TLSA if its DNS host takes none

  [[nodiscard]] std::string short_name() const { return ShortName{version, host}.text(); }
  [[nodiscard]] bool pending() const { return statemachine::IsPending(state); }
  [[nodiscard]] bool live() const { return statemachine::IsLive(state); }

  // Null if there is none. Once the registration has ended, the current one is the last it had.
  [[nodiscard]] const HeldCertificate* Current(CertificateKind kind) const;
  // The newest that has been sealed, and so may be handed out.
  [[nodiscard]] const HeldCertificate* Delivered(CertificateKind kind) const;
  // How the record was when last looked for; nullopt if it never was.
  [[nodiscard]] std::optional<Sighted> LastSighting(const dns::Record& record) const;
};

// kNotFound if there is none, or `id` is no UUID.
Result<Registration> LoadRegistration(db::Tx& tx, std::string_view id);
// The pending and live ones that have proved control of the host, oldest first: all, or one
// provider's. Anyone can apply for any host, so the others must cost its owner nothing.
std::vector<Registration> LoadProved(db::Tx& tx, const dns::Name& host,
                                     const std::optional<std::string>& provider_id = std::nullopt);
// One provider's that are in PENDING_VALIDATION.
std::vector<Registration> LoadUnproved(db::Tx& tx, const dns::Name& host,
                                       const std::string& provider_id);
// Proved or not, and whoever's they are. Only for recovery, when no request is served.
std::vector<Registration> LoadHost(db::Tx& tx, const dns::Name& host);

// The id behind either spelling of a name, among one provider's registrations or all.
Result<std::string> FindByName(db::Tx& tx, std::string_view name,
                               const std::optional<std::string>& provider_id);

// All the conditions that are set must hold.
struct RegistrationQuery {
  std::optional<std::string> provider_id;
  std::optional<std::string> fqdn;
  std::optional<State> state;
  std::optional<std::string> ra_id;  // of an instance that had any part in its history
  std::int64_t after = 0;            // position
  std::int64_t limit = 100;
};
std::vector<Registration> ListRegistrations(db::Tx& tx, const RegistrationQuery& query);

// Stores the members from `state` to `log_id`. Only Transaction calls it.
void SaveRegistration(db::Tx& tx, Registration& registration);
// Under a Transaction, for a live one: what nobody waits for, and so raises no revision.
void SaveFindings(db::Tx& tx, const Registration& registration);

}  // namespace ans::ra
