#include "cmd/ansctl/admin/admin.h"

namespace ans::cmd {
namespace {

std::vector<Parameter> WithProviderSettings(std::vector<Parameter> parameters) {
  parameters.push_back({{"--organization", "DECISION",
                         "approved (you have checked who it is), waived (sealed as not validated) "
                         "or unchecked (the organization service decides)"},
                        "organization"});
  parameters.push_back({{"--note", "TEXT", "The grounds for that decision"}, "organization_note"});
  parameters.push_back(
      {{"--signed-revocations", "yes|no", "Demand a signature even from clients that cannot sign"},
       "signed_revocations",
       Parameter::Kind::kBoolean});
  return parameters;
}

}  // namespace

Command ProviderCommands() {
  const Parameter id{{"ID", "", "The provider's id", true}, "id"};
  return {
      .name = "provider",
      .summary = "The organizations that register agents",
      .subcommands = {
          AdminRoute(
              "create", "Add a provider",
              "provider create --name 'Example Ltd' --organization approved",
              {"POST", "/admin/providers",
               WithProviderSettings(
                   {{{"--name", "NAME", "Its legal name", true}, "name"},
                    {{"--id", "ID", "The id that it has at another registrar (default: a new one)"},
                     "provider_id"}})}),
          AdminRoute("list", "List the providers", "provider list",
                     {"GET",
                      "/admin/providers",
                      {},
                      "providers",
                      {"provider_id", "organization", "name"}}),
          AdminRoute("show", "Show a provider and its grants", "provider show PID-1234",
                     {"GET", "/admin/providers/{id}", {id}}),
          AdminRoute(
              "update", "Rename a provider, or decide on its organization. A new name is sealed",
              "provider update PID-1234 --name 'Example Group'",
              {"PATCH", "/admin/providers/{id}",
               WithProviderSettings({id, {{"--name", "NAME", "Its new legal name"}, "name"}})}),
      }};
}

Command ApiKeyCommands() {
  const Parameter id{{"KEY_ID", "", "The part of the key before the colon", true}, "id"};
  const Parameter provider{{"--provider", "ID", "The provider's id"}, "provider_id"};
  return {
      .name = "api-key",
      .summary = "Providers' and operators' keys",
      .subcommands = {
          AdminRoute("create", "Make a key. It is shown only this once",
                     "api-key create --provider PID-1234",
                     {"POST",
                      "/admin/api-keys",
                      {provider,
                       {{"--operator", "", "For an operator instead"}, "operator"},
                       {{"--label", "TEXT", "What it is for"}, "label"}}}),
          AdminRoute("list", "List the keys", "api-key list",
                     {"GET",
                      "/admin/api-keys",
                      {provider},
                      "api_keys",
                      {"key_id", "provider_id", "created_at", "expires_at", "label"}}),
          AdminRoute(
              "rotate", "Make a key's successor. The old one works on for a while",
              "api-key rotate KEY_ID --overlap 1h",
              {"POST",
               "/admin/api-keys/{id}/rotate",
               {id,
                {{.name = "--overlap", .value = "DURATION", .help = "How long", .fallback = "24h"},
                 "overlap"}}}),
          AdminRoute("retire", "End a key now", "api-key retire KEY_ID",
                     {"DELETE", "/admin/api-keys/{id}", {id}}),
      }};
}

Command GrantCommands() {
  const Parameter subtree{{"SUBTREE", "", "A managed zone, or a name within one", true}, "subtree"};
  return {
      .name = "grant",
      .summary = "Which provider may have the registry write which names",
      .subcommands = {
          AdminRoute("add", "Grant a name and all below it",
                     "grant add agents.example.com --provider PID-1234",
                     {"POST",
                      "/admin/grants",
                      {subtree, {{"--provider", "ID", "The provider's id", true}, "provider_id"}}}),
          AdminRoute("list", "List the grants", "grant list",
                     {"GET",
                      "/admin/grants",
                      {{{"--provider", "ID", "Only this provider's"}, "provider_id"}},
                      "grants",
                      {"subtree", "provider_id"}}),
          AdminRoute("remove", "End a grant. Live agents keep the records that they have",
                     "grant remove agents.example.com",
                     {"DELETE", "/admin/grants/{subtree}", {subtree}}),
      }};
}

}  // namespace ans::cmd
