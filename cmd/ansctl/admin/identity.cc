#include "cmd/ansctl/admin/admin.h"

namespace ans::cmd {
namespace {

Command PlatformKeyCommands() {
  const std::string keys = "/admin/platform/signing-keys";
  return {.name = "key",
          .summary = "The keys that sign cards, credentials and capability certificates",
          .subcommands = {
              AdminRoute("list", "List the keys", "card key list",
                         {"GET", keys, {}, "keys", {"key_id", "status", "created_at"}}),
              AdminRoute("rotate", "Sign with a new key. The old ones still verify",
                         "card key rotate", {"POST", keys + "/rotate"}),
              AdminRoute("revoke", "Stop publishing a key, which voids all that it signed",
                         "card key revoke pk-0123456789abcdef",
                         {"POST",
                          keys + "/{key_id}/revoke",
                          {{{"KEY_ID", "", "The key's id", true}, "key_id"}}}),
          }};
}

Command PersonaCommands() {
  const Parameter id{{"ID", "", "The template's id", true}, "id"};
  return {
      .name = "persona",
      .summary = "The review of custom persona templates",
      .subcommands = {
          AdminRoute(
              "list", "List the templates; --json shows their content", "card persona list",
              {"GET", "/v1/persona-templates", {}, "templates", {"id", "review_status", "owner"}}),
          AdminRoute("approve", "Let its owner use a template", "card persona approve pirate_v1",
                     {"POST", "/admin/persona-templates/{id}/approve", {id}}),
          AdminRoute("reject", "Refuse a template, and take it off every card",
                     "card persona reject pirate_v1",
                     {"POST", "/admin/persona-templates/{id}/reject", {id}}),
      }};
}

}  // namespace

Command AdminCardCommands() {
  return {
      .name = "card",
      .summary = "Key identities and their certified cards",
      .subcommands = {
          PlatformKeyCommands(),
          PersonaCommands(),
          AdminRoute("require-update", "Withhold credentials until an agent has synced its card",
                     "card require-update a-550e8400-e29b-41d4-a716-446655440000",
                     {"POST",
                      "/admin/cards/{id}/require-update",
                      {{{"ID", "", "The agent's id", true}, "id"}}}),
      }};
}

}  // namespace ans::cmd
