#include "cmd/ansctl/admin/admin.h"

namespace ans::cmd {
namespace {

Command ProducerCommands() {
  return {
      .name = "producers",
      .summary = "Who may seal events, and for which registrar",
      .subcommands = {
          AdminRoute("list", "List the producers", "log producers list",
                     {"GET", "/admin/log/producers", {}, "producers", {"ra_id", "registrar_id"}}),
          AdminRoute("add", "Bind an instance to its registrar, for good",
                     "log producers add ra-guest-1 --registrar-id guest-registrar",
                     {"POST",
                      "/admin/log/producers",
                      {{{"RA_ID", "", "The instance, as in its JWT's ra_id", true}, "ra_id"},
                       {{"--registrar-id", "ID", "Its registrar", true}, "registrar_id"}}}),
      }};
}

Command ProducerKeyCommands() {
  return {
      .name = "producer-keys",
      .summary = "The keys with which producers sign events",
      .subcommands = {
          AdminRoute("list", "List the keys, past ones too",
                     "log producer-keys list --ra-id ra-guest-1",
                     {"GET",
                      "/admin/log/producer-keys",
                      {{{"--ra-id", "ID", "Only this producer's"}, "ra_id"}},
                      "keys",
                      {"key_id", "ra_id", "status", "expires_at", "total_signatures"}}),
          AdminRoute(
              "revoke", "Revoke a key. KEY_COMPROMISE voids its entries, until `admin reseal`",
              "log producer-keys revoke guest-key-1 --reason KEY_COMPROMISE",
              {"DELETE",
               "/admin/log/producer-keys/{key_id}",
               {{{"KEY_ID", "", "The key", true}, "key_id"},
                {{"--reason", "REASON", "Such as KEY_COMPROMISE or SUPERSEDED", true}, "reason"}}}),
      }};
}

}  // namespace

Command AdminLogCommands() {
  return {.name = "log",
          .summary = "The transparency log, its keys and its producers",
          .subcommands = {
              AdminRoute("status", "Show the log's head, keys and readiness", "log status",
                         {"GET", "/admin/log"}),
              AdminRoute("rotate-key", "Replace the log key and the badge key, with no pause",
                         "log rotate-key", {"POST", "/admin/log/rotate-key"}),
              ProducerCommands(),
              ProducerKeyCommands(),
          }};
}

}  // namespace ans::cmd
