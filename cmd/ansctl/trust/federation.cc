#include "ca/bundle/federation.h"

#include <nlohmann/json.hpp>

#include "base/os/file.h"
#include "base/text/encoding.h"
#include "certs/chain.h"
#include "cmd/ansctl/trust/trust.h"
#include "cmd/cli/output.h"
#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

// A registry publishes its badge keys in the same set, and those may not sign for its log.
Result<certs::KeySet> ParseLogKeys(const std::string& file) {
  const Json published = ANS_TRY(ParseJson(ANS_TRY(DecodeText(file))));
  const Fields set = ANS_TRY(Fields::Of(published));
  Json keys = Json::array();
  for (const Fields& key : ANS_TRY(set.Objects("keys"))) {
    if (ANS_TRY(key.String("purpose", "log")) == "log") keys.push_back(key.json());
  }
  return certs::ParseKeySet({{"keys", keys}});
}

ca::Registrar ReadFederationMember(Section& section) {
  ca::Registrar member;
  for (const char* key : {"registrar_id", "url", "roots_file", "log_keys_file"})
    section.Require(key);
  section.Read("registrar_id", member.registrar_id);
  section.Read("url", member.url);
  member.roots = section.Take("roots_file", certs::ParseCertificates(section.File("roots_file")))
                     .value_or(member.roots);
  member.log_keys = section.Take("log_keys_file", ParseLogKeys(section.File("log_keys_file")))
                        .value_or(member.log_keys);
  return member;
}

Result<ca::FederationList> ReadFederationMembers(const std::filesystem::path& file) {
  const Json document = ANS_TRY(ParseToml(ANS_TRY(ReadTextFile(file))));
  ca::FederationList list;
  ANS_TRY(
      Section::ReadAll(document, std::filesystem::absolute(file).parent_path(), [&](Section& root) {
        root.Require("federation");
        root.Require("registrars");
        root.Read("federation", list.federation);
        root.Tables("registrars", [&](Section& table) {
          list.registrars.push_back(ReadFederationMember(table));
        });
      }));
  return list;
}

Result<int> SignFederation(const Arguments& arguments) {
  const auto key = ANS_TRY(In("--key", certs::PrivateKey::Parse(ANS_TRY(arguments.File("--key")))));
  ANS_TRY(In("--key", key.public_key().CheckStrength()));
  ca::FederationList list =
      ANS_TRY(In("--members", ReadFederationMembers(arguments.Text("--members"))));
  const Duration lifetime = ANS_TRY(arguments.Period("--lifetime"));
  if (lifetime < 1s) return Invalid("--lifetime: must be at least 1s");
  const Time now = SystemClock().Now();
  // Numbered by the clock, so that the signer keeps no state.
  list.edition = {UnixMillis(now), now, now + lifetime};
  const std::string document = ANS_TRY(In("--members", ca::SignFederationList(key, list)));
  ANS_TRY(In("--out", WriteFileAtomically(arguments.Text("--out"), document)));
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
