#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/json/json.h"
#include "base/result.h"
#include "verify/entry.h"

namespace ans::verify {

// Each tier needs all that the one before it does.
enum class Tier : std::uint8_t { kBronze, kSilver, kGold };

std::string_view TierName(Tier tier);
Result<Tier> ParseTier(std::string_view text);

enum class Outcome : std::uint8_t {
  kPassed,
  kFailed,         // it is wrong
  kCouldNotCheck,  // no answer either way, which never counts as a pass
  kNotApplicable,  // the tier does not ask for it, or nothing of the kind was attested
};

// "passed", "failed", "could_not_check" or "not_applicable".
std::string_view OutcomeName(Outcome outcome);

struct Finding {
  Outcome outcome = Outcome::kCouldNotCheck;
  std::string reason;
  // For a card or schema that was fetched: the hash of what was served, as "sha256:...".
  std::string found_hash;
  std::string bytes_hash;     // the same over the very bytes, where a card's is over its JCS
  int missing_status = 0;     // 404 or 410, if its server said that there is no such file
  std::string unsigned_hash;  // for a card, `found_hash` without its `signatures`

  static Finding Passed(std::string reason);
  static Finding Failed(std::string reason);
  static Finding CouldNotCheck(std::string reason);
  static Finding NotApplicable(std::string reason);
  // A transient error could not be checked; any other failed.
  static Finding Of(const Error& error);

  [[nodiscard]] bool passed() const { return outcome == Outcome::kPassed; }
};

struct Check {
  std::string name;  // docs/verifying.md lists them
  Outcome outcome = Outcome::kCouldNotCheck;
  std::string reason;
};

struct Report {
  Tier tier = Tier::kBronze;
  std::string host;
  // What the log says of the agent, once that is proved. Only verified() says that the peer is it.
  std::optional<SealedEntry> agent;
  std::vector<Check> checks;
  std::vector<std::string> warnings;
  // How long a verified report may be relied on: until its status proof or the certificate ends.
  std::optional<Time> good_until;

  // kFailed if any check is, else kCouldNotCheck if any is or there is none, else kPassed.
  [[nodiscard]] Outcome outcome() const;
  [[nodiscard]] bool verified() const { return outcome() == Outcome::kPassed; }
  // The first check that has the report's outcome; null if it is verified.
  [[nodiscard]] const Check* culprit() const;
  // The checklist, for a person.
  [[nodiscard]] std::vector<std::string> Lines() const;
  [[nodiscard]] Json ToJson() const;

  // Returns whether it passed.
  bool Add(std::string_view name, Finding finding);
};

}  // namespace ans::verify
