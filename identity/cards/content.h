#pragma once
#include <cstdint>
#include <string>

#include "base/json/json.h"

// What goes into cards and bundles. Pure.
namespace ans::identity {

// What an owner may set besides the name: checked, with a default for each absent member.
Result<Json> CompleteProfile(const Json& given);

// The same for a persona's `inspiration` and `voice`.
Result<Json> CompletePersona(const Json& given);

// These take a card that has its profile, name and persona. Both always hold the ban on
// impersonation. The view is one line of at most `max_characters` code points.
std::string PromptView(const Json& card, std::int64_t max_characters);
// The members of a bundle that hold prompts. `card` must have its prompt_view.
Json BundlePrompts(const Json& card);

}  // namespace ans::identity
