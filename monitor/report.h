#pragma once
#include <string>
#include <vector>

#include "base/clock.h"
#include "certs/signer.h"
#include "monitor/inspector.h"

// Signed reports. `signature` is a detached JWS over the JCS form of the other members, and its
// `kid` is the monitor's id: the thumbprint of its key.
namespace ans::monitor {

inline constexpr const char* kPassed = "integrity_check_passed";
inline constexpr const char* kIncomplete = "integrity_check_incomplete";
inline constexpr const char* kFailed = "integrity_failure_detected";

// Room for the longest DNS message in base64.
inline constexpr std::size_t kMaxReportBytes = std::size_t{100} * 1024;

struct Report {
  std::string event_type;
  std::string summary;  // one line for a person
  std::string json;     // one line

  [[nodiscard]] bool failure() const { return event_type == kFailed; }
};

// Such as "TLSA MISSING at _443._tcp.example.com".
std::string Describe(const Finding& finding);

// One report for each `record_type` that failed, or else one for the whole agent.
Result<std::vector<Report>> SignReports(const Verdict& verdict, const certs::Signer& signer,
                                        const std::string& worker_id, Time now);

// What a failure report says.
struct Claim {
  std::string registrar_id;
  std::string fqdn;
  std::string ans_name;
  std::string record_type;
  Time reported_at;
};

// The monitor that a report names, unverified: only good for choosing a key.
Result<std::string> ClaimedMonitor(const Json& report);
Status VerifyReport(const Json& report, const certs::PublicKey& key);
// Refuses anything but a failure with evidence of the right kind.
Result<Claim> ReadClaim(const Json& report);

}  // namespace ans::monitor
