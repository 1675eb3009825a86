#pragma once
#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"

namespace ans::finder {

// What results can be filtered and counted by.
inline constexpr std::array<std::string_view, 5> kFields{
    "type", "tags", "capabilities", "publisher", "trustManifest.attestations.type"};

// One result: an agent, under one of the protocols that it speaks.
struct Listing {
  std::string type;
  std::string entry;  // a catalog entry as JSON, but for its attestations
  Time expires_at;
  std::string words;  // a tsvector
  std::vector<std::string> labels;
  std::vector<std::string> spellings;  // of each label's value
};

// None unless the event shows the agent in force, and not deprecated.
std::vector<Listing> ListingsOf(const Json& event, std::string_view log_id);

// "field:folded value".
std::string Label(std::string_view field, std::string_view value);

// One tsvector holds three kinds of lexeme, so that one index answers a whole query. Each is
// quoted, so that it is never syntax.
std::string WordLexeme(std::string_view word);
std::string HeadlineLexeme(std::string_view word);  // in the name, a tag or a capability
std::string LabelLexeme(std::string_view label);

}  // namespace ans::finder
