#include "cmd/config/config.h"
#include "cmd/config/section.h"

namespace ans::cmd {

void ReadIdentity(Section& section, identity::Options& options) {
  constexpr Duration kYear = 366 * 24h;
  section.Read("open_registration", options.open_registration);
  section.Read("require_current_card", options.require_current_card);
  section.Read("challenge_lifetime", options.challenge_lifetime, 1s, 24h);
  section.Read("clock_skew", options.clock_skew, 1s, identity::kLongestClockSkew);
  section.Read("card_lifetime", options.card_lifetime, 1min, kYear);
  section.Read("credential_lifetime", options.credential_lifetime, identity::kShortestCredential,
               identity::kLongestCredential);
  section.Read("certificate_lifetime", options.certificate_lifetime, 1min, kYear);
  section.Read("prompt_view_characters", options.prompt_view_characters,
               identity::kShortestPromptView, 100'000);
}

}  // namespace ans::cmd
