#pragma once
#include <vector>

#include "cmd/cli/command.h"
#include "verify/options.h"

namespace ans::cmd {

// `options`, and those that say whom a verifier trusts and where it looks.
std::vector<Option> WithTrustOptions(std::vector<Option> options);
Result<verify::Options> VerifierOptionsOf(const Arguments& arguments, verify::Tier tier);

}  // namespace ans::cmd
