#include "cmd/ansctl/admin/admin.h"

#include "cmd/ansctl/commands.h"

namespace ans::cmd {
namespace {

Command JobCommands() {
  return {.name = "job",
          .summary = "The queue of background work",
          .subcommands = {
              AdminRoute("list", "List the jobs that are due soonest", "job list --failing",
                         {"GET",
                          "/admin/jobs",
                          {{{"--failing", "", "Only those whose last run failed"}, "failing"},
                           {{"--limit", "N", "How many"}, "limit"}},
                          "jobs",
                          {"kind", "key", "run_at", "failures", "last_error"}}),
              AdminRoute("retry", "Run every failing job now", "job retry",
                         {"POST", "/admin/jobs/retry"}),
          }};
}

Command ListRegistrationsCommand() {
  return AdminRoute("registrations", "List any provider's registrations",
                    "registrations --ra-id ra-1",
                    {"GET",
                     "/registrations",
                     {{{"--provider", "ID", "Only this provider's"}, "provider_id"},
                      {{"--fqdn", "HOST", "Only this host's"}, "fqdn"},
                      {{"--state", "STATE", "Only those in this state"}, "state"},
                      {{"--ra-id", "ID", "Only those in which this instance had a part"}, "ra_id"}},
                     "registrations",
                     {"registration_id", "state", "ans_name"}});
}

}  // namespace

Command AdminRoute(std::string name, std::string summary, const std::string& example, Route route) {
  return RouteCommand(Access::kOperator, std::move(name), std::move(summary),
                      "ansctl admin " + example, std::move(route));
}

Command AdminCommands() {
  return {.name = "admin",
          .summary = "The operator's commands. They use ANS_ADMIN_KEY",
          .subcommands = {
              ProviderCommands(),
              ApiKeyCommands(),
              GrantCommands(),
              MonitorAdminCommands(),
              CaCommands(),
              CertificatesCommand(),
              StoredKeyCommands(),
              ListRegistrationsCommand(),
              AdminRevokeCommand(),
              RevokeAllCommand(),
              ResealCommand(),
              AdminCardCommands(),
              AdminLogCommands(),
              JobCommands(),
              AdminCheckCommand(),
          }};
}

}  // namespace ans::cmd
