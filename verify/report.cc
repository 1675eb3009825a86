#include "verify/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/text/strings.h"

namespace ans::verify {
namespace {

struct OutcomeWords {
  std::string_view name;
  std::string_view mark;
  std::string_view verdict;
};

const OutcomeWords& WordsFor(Outcome outcome) {
  static constexpr std::array<OutcomeWords, 4> kWords{{
      {"passed", "ok", "VERIFIED"},
      {"failed", "FAILED", "FAILED"},
      {"could_not_check", "UNCHECKED", "COULD NOT VERIFY"},
      {"not_applicable", "-", ""},
  }};
  return kWords.at(std::to_underlying(outcome));
}

}  // namespace

std::string_view TierName(Tier tier) {
  if (tier == Tier::kBronze) return "bronze";
  return tier == Tier::kSilver ? "silver" : "gold";
}

Result<Tier> ParseTier(std::string_view text) {
  for (const Tier tier : {Tier::kBronze, Tier::kSilver, Tier::kGold}) {
    if (EqualsIgnoreCase(text, TierName(tier))) return tier;
  }
  return Invalid(Quote(text) + " is not bronze, silver or gold");
}

std::string_view OutcomeName(Outcome outcome) { return WordsFor(outcome).name; }

Finding Finding::Passed(std::string reason) { return {Outcome::kPassed, std::move(reason)}; }

Finding Finding::Failed(std::string reason) { return {Outcome::kFailed, std::move(reason)}; }

Finding Finding::CouldNotCheck(std::string reason) {
  return {Outcome::kCouldNotCheck, std::move(reason)};
}

Finding Finding::NotApplicable(std::string reason) {
  return {Outcome::kNotApplicable, std::move(reason)};
}

Finding Finding::Of(const Error& error) {
  return error.transient() ? CouldNotCheck(error.message) : Failed(error.message);
}

const Check* Report::culprit() const {
  for (const Outcome bad : {Outcome::kFailed, Outcome::kCouldNotCheck}) {
    const auto found = std::ranges::find(checks, bad, &Check::outcome);
    if (found != checks.end()) return &*found;
  }
  return nullptr;
}

Outcome Report::outcome() const {
  if (checks.empty()) return Outcome::kCouldNotCheck;
  const Check* bad = culprit();
  return bad != nullptr ? bad->outcome : Outcome::kPassed;
}

std::vector<std::string> Report::Lines() const {
  std::vector<std::string> lines;
  lines.reserve(checks.size() + warnings.size() + 1);
  for (const Check& check : checks) {
    lines.push_back(fmt::format("{:>9}  {:<18}  {}", WordsFor(check.outcome).mark, check.name,
                                Printable(check.reason)));
  }
  for (const std::string& warning : warnings) lines.push_back("Warning: " + Printable(warning));
  const Check* bad = culprit();
  lines.push_back(fmt::format("{} at {}: {}{}", WordsFor(outcome()).verdict, TierName(tier),
                              Printable(verified() && agent ? agent->ans_name : host),
                              bad != nullptr ? " (see " + bad->name + ")" : ""));
  return lines;
}

Json Report::ToJson() const {
  Json json{{"verified", verified()}, {"outcome", OutcomeName(outcome())},
            {"tier", TierName(tier)}, {"host", host},
            {"warnings", warnings},   {"checks", Json::array()}};
  for (const Check& check : checks) {
    json["checks"].push_back(
        {{"name", check.name}, {"outcome", OutcomeName(check.outcome)}, {"reason", check.reason}});
  }
  if (agent) {
    json["agent"] = {{"registration_id", agent->id},      {"ans_name", agent->ans_name},
                     {"short_name", agent->short_name},   {"version", agent->version},
                     {"provider_id", agent->provider_id}, {"registrar_id", agent->registrar_id},
                     {"agent_state", agent->state}};
  }
  return json;
}

bool Report::Add(std::string_view name, Finding finding) {
  checks.push_back({std::string(name), finding.outcome, std::move(finding.reason)});
  return checks.back().outcome == Outcome::kPassed;
}

}  // namespace ans::verify
