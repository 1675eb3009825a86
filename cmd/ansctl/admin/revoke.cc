#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/text/strings.h"
#include "cmd/ansctl/admin/admin.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

Option ReasonOption() {
  return {"--reason", "CODE", "Such as KEY_COMPROMISE. It is made public", true};
}
Option KeysOption() {
  return {"--compromised-keys", "KINDS", "With KEY_COMPROMISE: identity or server (default: both)"};
}
Option DescriptionOption() { return {"--description", "TEXT", "For the private history"}; }

// Returns the answers of all pages as one.
Result<Json> Sweep(Api& api, Json request, std::optional<std::size_t> expected) {
  request["dry_run"] = !expected;
  Json all{{"dry_run", !expected}, {"registrations", Json::array()}};
  std::map<Json, Json> affected;
  do {
    const Json page = ANS_TRY(api.SendPatiently("POST", "/admin/revoke", request));
    for (const Json& other : page.value("affected", Json::array())) {
      affected[other.at("registration_id")] = other;
    }
    for (const Json& ended : page.at("registrations")) {
      all["registrations"].push_back(ended);
      affected.erase(ended.at("registration_id"));
    }
    if (expected) {
      PrintProgress(fmt::format("revoked {} of {}", all["registrations"].size(), *expected));
    }
    request["cursor"] = page.at("next_cursor");
  } while (!request["cursor"].is_null());
  for (const auto& [id, other] : affected) all["affected"].push_back(other);
  return all;
}

Result<int> RevokeAll(const Arguments& arguments) {
  if (!arguments.Has("--ra-id") && !arguments.Has("--provider"))
    return Invalid("give --ra-id or --provider");
  Json request{{"reason_code", arguments.Text("--reason")},
               {"reason_description", arguments.Text("--description")}};
  if (arguments.Has("--ra-id")) request["ra_id"] = arguments.Text("--ra-id");
  if (arguments.Has("--provider")) request["provider_id"] = arguments.Text("--provider");
  if (arguments.Has("--compromised-keys")) {
    request["compromised_keys"] = Split(arguments.Text("--compromised-keys"), ',');
  }
  Api api = ANS_TRY(Api::Connect(arguments, Access::kOperator));

  const bool dry_run = !arguments.Has("--yes") || arguments.Has("--dry-run");
  const Json listed = ANS_TRY(Sweep(api, request, std::nullopt));
  const std::size_t count = listed.at("registrations").size();
  if (!dry_run) return PrintResult(arguments, ANS_TRY(Sweep(api, request, count)));
  PrintProgress(fmt::format("Nothing was changed. With --yes, these {} would be revoked.", count));
  return PrintResult(arguments, listed);
}

}  // namespace

Command AdminRevokeCommand() {
  return AdminRoute("revoke", "Revoke any provider's agent",
                    "revoke ans://v1.0.0.bot.example.com --reason KEY_COMPROMISE",
                    {"POST",
                     "/revoke",
                     {{{"AGENT", "", "Its id, or either spelling of its name", true}, "ans_name"},
                      {ReasonOption(), "reason_code"},
                      {KeysOption(), "compromised_keys", Parameter::Kind::kList},
                      {DescriptionOption(), "reason_description"}}});
}

Command RevokeAllCommand() {
  return {
      "revoke-all",
      "Revoke all that one instance or one provider did. Without --yes it only lists them",
      "ansctl admin revoke-all --ra-id ra-3 --reason CA_COMPROMISE --yes",
      Api::WithOptions(Access::kOperator, {{"--ra-id", "ID", "The instance"},
                                           {"--provider", "ID", "The provider"},
                                           ReasonOption(),
                                           KeysOption(),
                                           DescriptionOption(),
                                           {"--dry-run", "", "Only list them, as without --yes"},
                                           {"--yes", "", "Revoke them"}}),
      RevokeAll};
}

}  // namespace ans::cmd
