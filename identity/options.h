#pragma once
#include <cstdint>
#include <string>

#include "base/clock.h"

namespace ans::identity {

// Bounds of the settings below.
inline constexpr Duration kLongestClockSkew = 15min;
inline constexpr Duration kShortestCredential = 60s;
inline constexpr Duration kLongestCredential = 1h;
inline constexpr std::int64_t kShortestPromptView = 200;

struct Options {
  std::string issuer;
  bool open_registration = false;     // without an API key
  bool require_current_card = false;  // of every agent that asks for a credential
  Duration challenge_lifetime = 10min;
  Duration clock_skew = 5min;
  Duration card_lifetime = 30 * 24h;
  Duration credential_lifetime = 900s;
  Duration certificate_lifetime = 30 * 24h;  // the default and the longest
  std::int64_t prompt_view_characters = 600;
  std::int64_t max_page = 1000;
};

}  // namespace ans::identity
