#include "ca/bundle/federation.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/os/file.h"
#include "cmd/ansctl/trust/members.h"
#include "cmd/ansctl/trust/trust.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

// The number of the list in `file`, or 0 if it holds none.
std::int64_t NumberOfList(const std::string& file) {
  const auto number = [&]() -> Result<std::int64_t> {
    const Json list = ANS_TRY(ca::ParseSigned(ANS_TRY(ReadFile(file))));
    const Fields data = ANS_TRY(ca::DataOf(list));
    return ANS_TRY(ca::ReadEdition(data, ANS_TRY(data.String("format")))).number;
  };
  std::error_code absent;
  return std::filesystem::is_regular_file(file, absent) ? number().value_or(0) : 0;
}

Result<int> SignFederation(const Arguments& arguments) {
  const auto key = ANS_TRY(In("--key", certs::PrivateKey::Parse(ANS_TRY(arguments.File("--key")))));
  ANS_TRY(In("--key", key.public_key().CheckStrength()));
  ca::FederationList list =
      ANS_TRY(In("--members", ReadFederationMembers(arguments.Text("--members"))));
  const Duration lifetime = ANS_TRY(arguments.Period("--lifetime"));
  if (lifetime < 1s) return Invalid("--lifetime: must be at least 1s");
  const Time now = SystemClock().Now();
  // Numbered by the clock, so that the signer keeps no state, yet always above the list that it
  // replaces, whose clock may have been ahead.
  list.edition = {std::max(UnixMillis(now), NumberOfList(arguments.Text("--out")) + 1), now,
                  now + lifetime};
  const std::string document = ANS_TRY(In("--members", ca::SignFederationList(key, list)));
  ANS_TRY(In("--out", WriteFileLike(arguments.Text("--out"), arguments.Text("--out"), document)));
  return PrintResult(arguments, {{"federation", list.federation},
                                 {"registrars", list.registrars.size()},
                                 {"number", list.edition.number},
                                 {"expires_at", FormatTime(list.edition.expires_at)}});
}

}  // namespace

Command SignFederationCommand() {
  return {
      "sign-list",
      "Sign a federation's list of registrars",
      "ansctl trust sign-list --members members.toml --key federation.key --out list.json",
      {{"--members", "FILE", "The federation's name and registrars, in TOML", true},
       {"--key", "FILE", "The federation's private key", true},
       {"--out", "FILE", "The signed list, to publish", true},
       {.name = "--lifetime", .value = "DURATION", .help = "Until it expires", .fallback = "30d"}},
      SignFederation};
}

}  // namespace ans::cmd
