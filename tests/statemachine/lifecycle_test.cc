#include "statemachine/lifecycle.h"

#include <algorithm>
#include <cstdlib>
#include <map>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans::statemachine {
namespace {

using enum Effect;

// The lifecycle said a second time, by name, as the docs' readers understand it.
std::map<std::pair<std::string, std::string>, std::pair<std::string, std::vector<Effect>>>
Expected() {
  const std::string early = "PENDING_VALIDATION PENDING_CERTS PENDING_DNS";
  const std::string live = "ACTIVE DEPRECATED SUSPENDED";
  const std::vector undo{kRevokeIdentity, kReleaseServerCertificate, kStopWork, kSyncRecords};
  const std::vector revoke{kRevokeIdentity, kReleaseServerCertificate, kStopWork, kSeal,
                           kSyncRecords};
  const struct {
    std::string from, events, to;
    std::vector<Effect> effects;
  } rows[] = {
      {"NEW", "submitted", "PENDING_VALIDATION", {kValidate, kStartDeadline}},
      {"PENDING_VALIDATION", "validated", "PENDING_CERTS", {kIssueCertificates}},
      {"PENDING_CERTS", "issued", "PENDING_DNS", {kSyncRecords}},
      {"PENDING_DNS", "records_seen", "PENDING_SEAL", {kSeal}},
      {"PENDING_SEAL", "sealed", "ACTIVE", {kActivate, kSyncRecords}},
      {"PENDING_SEAL", "revoked domain_lost", "PENDING_SEAL", {kDefer}},
      {"PENDING_SEAL", "refused_by_log", "FAILED", undo},
      {early, "cancelled", "REVOKED", undo},
      {early, "failed timed_out", "FAILED", undo},
      {"ACTIVE", "renewed", "ACTIVE", {kSeal, kSyncRecords}},
      {live, "server_certificate_replaced", "", {kSeal}},
      {"ACTIVE", "superseded", "DEPRECATED", {kStopWork, kSeal, kStartGrace}},
      {"ACTIVE",
       "integrity_failed",
       "SUSPENDED",
       {kStopWork, kSeal, kHoldIdentity, kStartRemediation, kSyncRecords}},
      {"SUSPENDED", "integrity_restored", "ACTIVE", {kSeal, kLiftHold, kSyncRecords}},
      {"SUSPENDED", "superseded remediation_over", "REVOKED", revoke},
      {"DEPRECATED", "grace_over", "REVOKED", revoke},
      {live, "revoked domain_lost", "REVOKED", revoke},
      {live,
       "identity_expired",
       "EXPIRED",
       {kReleaseServerCertificate, kStopWork, kSeal, kSyncRecords}},
  };
  decltype(Expected()) expected;
  for (const auto& row : rows) {
    for (const std::string& from : Split(row.from, ' ')) {
      for (const std::string& event : Split(row.events, ' ')) {
        expected[{from, event}] = {row.to.empty() ? from : row.to, row.effects};
      }
    }
  }
  return expected;
}

TEST(Lifecycle, EveryPairOfStateAndEventIsDecidedAsSpecified) {
  auto expected = Expected();
  for (const State from : States()) {
    for (const Event event : Events()) {
      SCOPED_TRACE(std::string(Name(from)) + " on " + std::string(Name(event)));
      const auto transition = Apply(from, event);
      const auto row = expected.extract({std::string(Name(from)), std::string(Name(event))});
      ASSERT_EQ(transition.has_value(), !row.empty());
      if (!transition) continue;
      EXPECT_EQ(Name(transition->to), row.mapped().first);
      EXPECT_EQ(transition->effects, row.mapped().second);
    }
  }
  EXPECT_THAT(expected, testing::IsEmpty());
}

TEST(Lifecycle, WhateverHappensToALiveAgentIsSealed) {
  for (const auto& [from, event, transition] : Table()) {
    EXPECT_EQ(std::ranges::count(transition.effects, kSeal) == 1,
              IsLive(from) || event == Event::kRecordsSeen)
        << Name(from) << " on " << Name(event);
  }
}

TEST(Lifecycle, NamesReadBack) {
  for (const State state : States()) EXPECT_EQ(ParseState(Name(state)), state);
  for (const Event event : Events()) EXPECT_EQ(ParseEvent(Name(event)), event);
  EXPECT_FALSE(ParseState("active"));
}

TEST(Lifecycle, TheDiagramInTheDocsIsTheTable) {
  const auto path = test::SourceDir() / "docs/architecture.md";
  std::string page = test::Must(ReadFile(path));
  const std::string fence = "```mermaid\n";
  const std::size_t start = page.find(fence) + fence.size();
  const std::size_t length = page.find("```", start) - start;
  if (secure_getenv("ANS_UPDATE_DOCS") != nullptr) {
    test::Must(WriteFileAtomically(path, page.replace(start, length, Diagram())));
    return;
  }
  EXPECT_EQ(page.substr(start, length), Diagram()) << "ANS_UPDATE_DOCS=1 regenerates it";
}

}  // namespace
}  // namespace ans::statemachine
