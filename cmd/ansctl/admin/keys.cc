#include <nlohmann/json.hpp>

#include "base/os/file.h"
#include "certs/custody/master_key.h"
#include "cmd/ansctl/admin/admin.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

Result<int> GenerateMasterKey(const Arguments& arguments) {
  const std::string path = arguments.Text("--out");
  std::error_code unreadable;  // the write then says why
  if (std::filesystem::exists(std::filesystem::symlink_status(path, unreadable))) {
    return Conflict("--out: " + path + " exists, and a master key is never overwritten");
  }
  const auto key = certs::MasterKey::Generate();
  ANS_TRY(In("--out", WriteFileAtomically(path, key.text() + "\n", kPrivateFile)));
  return PrintResult(arguments,
                     {{"master_key_id", key.id()},
                      {"next_step",
                       "Back the file up. Add it to keys.other_master_key_files on every "
                       "instance, and send each SIGHUP."}});
}

Command MasterKeyCommands() {
  return {.name = "master",
          .summary = "The key under which the others are stored",
          .subcommands = {
              {"generate",
               "Write a new master key to a file. The registry is not contacted",
               "ansctl admin keys master generate --out master-2.key",
               {{"--out", "FILE", "A file that does not exist yet", true}},
               GenerateMasterKey},
              AdminRoute("status", "Show what each master key wraps, and which instances have it",
                         "keys master status", {"GET", "/admin/keys/master"}),
              AdminRoute("rewrap", "Wrap every stored key under the current master key",
                         "keys master rewrap --dry-run",
                         {"POST",
                          "/admin/keys/master/rewrap",
                          {{{"--dry-run", "", "Only check, and count the keys"}, "dry_run"},
                           {{"--force", "", "Forget the instances that are on another master key"},
                            "force"}}}),
          }};
}

}  // namespace

Command StoredKeyCommands() {
  return {
      .name = "keys",
      .summary = "The registry's own keys",
      .subcommands = {
          AdminRoute("list", "List the keys, and where each is kept", "keys list",
                     {"GET",
                      "/admin/keys",
                      {},
                      "keys",
                      {"key_id", "purpose", "type", "created_at", "custody", "master_key_id"}}),
          MasterKeyCommands(),
          {.name = "acme",
           .summary = "The key of the account at the ACME CA",
           .subcommands = {AdminRoute("status", "Show the account and its key's age",
                                      "keys acme status", {"GET", "/admin/keys/acme"}),
                           AdminRoute("rotate", "Change the key. The account stays the same",
                                      "keys acme rotate", {"POST", "/admin/keys/acme/rotate"})}},
      }};
}

}  // namespace ans::cmd
