#include "cmd/ansctl/admin/admin.h"

namespace ans::cmd {

Command MonitorAdminCommands() {
  return {.name = "monitor",
          .summary = "The monitors whose reports count towards a quorum",
          .subcommands = {
              AdminRoute("enrol", "Hear a monitor's reports from now on",
                         "monitor enrol --name 'Example Watch' --public-key monitor.pub",
                         {"POST",
                          "/admin/monitors",
                          {{{"--name", "NAME", "Who runs it", true}, "name"},
                           {{"--public-key", "FILE", "Its public key, in PEM", true},
                            "public_key",
                            Parameter::Kind::kFile}}}),
              AdminRoute("list", "List the monitors", "monitor list",
                         {"GET",
                          "/admin/monitors",
                          {},
                          "monitors",
                          {"monitor_id", "enrolled_at", "retired_at", "name"}}),
              AdminRoute("retire", "Stop hearing a monitor for good. Its reports no longer count",
                         "monitor retire MONITOR_ID",
                         {"DELETE",
                          "/admin/monitors/{id}",
                          {{{"MONITOR_ID", "", "The monitor's id", true}, "id"}}}),
          }};
}

}  // namespace ans::cmd
