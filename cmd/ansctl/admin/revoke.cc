#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "cmd/ansctl/admin/admin.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

Option ReasonOption() {
  return {"--reason", "CODE", "Such as KEY_COMPROMISE. It is made public", true};
}
Option DescriptionOption() { return {"--description", "TEXT", "For the private history"}; }

// Returns the registrations that are affected.
Result<Json> Sweep(Api& api, Json request, std::optional<std::size_t> expected) {
  request["dry_run"] = !expected;
  Json affected = Json::array();
  do {
    const Json page = ANS_TRY(api.SendPatiently("POST", "/admin/revoke", request));
    affected.insert(affected.end(), page.at("registrations").begin(),
                    page.at("registrations").end());
    if (expected) PrintProgress(fmt::format("revoked {} of {}", affected.size(), *expected));
    request["cursor"] = page.at("next_cursor");
  } while (!request["cursor"].is_null());
  return affected;
}

Result<int> RevokeAll(const Arguments& arguments) {
  if (!arguments.Has("--ra-id") && !arguments.Has("--provider"))
    return Invalid("give --ra-id or --provider");
  Json request{{"reason_code", arguments.Text("--reason")},
               {"reason_description", arguments.Text("--description")}};
  if (arguments.Has("--ra-id")) request["ra_id"] = arguments.Text("--ra-id");
  if (arguments.Has("--provider")) request["provider_id"] = arguments.Text("--provider");
  Api api = ANS_TRY(Api::Connect(arguments, Access::kOperator));

  const bool dry_run = !arguments.Has("--yes") || arguments.Has("--dry-run");
  Json affected = ANS_TRY(Sweep(api, request, std::nullopt));
  if (dry_run) {
    PrintProgress(fmt::format("Nothing was changed. With --yes, these {} would be revoked.",
                              affected.size()));
  } else {
    affected = ANS_TRY(Sweep(api, request, affected.size()));
  }
  return PrintResult(arguments, {{"dry_run", dry_run}, {"registrations", affected}});
}

}  // namespace

Command AdminRevokeCommand() {
  return AdminRoute("revoke", "Revoke any provider's agent",
                    "revoke ans://v1.0.0.bot.example.com --reason KEY_COMPROMISE",
                    {"POST",
                     "/revoke",
                     {{{"AGENT", "", "Its id, or either spelling of its name", true}, "ans_name"},
                      {ReasonOption(), "reason_code"},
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
                                           DescriptionOption(),
                                           {"--dry-run", "", "Only list them, as without --yes"},
                                           {"--yes", "", "Revoke them"}}),
      RevokeAll};
}

}  // namespace ans::cmd
