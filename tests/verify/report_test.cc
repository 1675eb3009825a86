#include "verify/report.h"

#include <gtest/gtest.h>

namespace ans::verify {
namespace {

TEST(Report, IsVerifiedOnlyIfEveryCheckThatAppliesPassed) {
  using enum Outcome;
  const std::vector<std::pair<std::vector<Outcome>, Outcome>> cases{
      {{}, kCouldNotCheck},
      {{kPassed, kNotApplicable}, kPassed},
      {{kPassed, kCouldNotCheck}, kCouldNotCheck},
      {{kCouldNotCheck, kFailed, kPassed}, kFailed},
  };
  for (const auto& [outcomes, expected] : cases) {
    Report report;
    for (const Outcome outcome : outcomes) report.Add("check", {outcome, "reason"});
    EXPECT_EQ(report.outcome(), expected);
    EXPECT_EQ(report.verified(), expected == kPassed);
  }
}

}  // namespace
}  // namespace ans::verify
