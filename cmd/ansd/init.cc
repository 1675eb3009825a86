#include <fmt/format.h>
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/db/primary.h"
#include "base/http/url.h"
#include "base/os/file.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "cmd/ansd/commands.h"
#include "cmd/ansd/registry.h"
#include "cmd/cli/output.h"
#include "cmd/config/section.h"
#include "ra/providers/api_keys.h"

namespace ans::cmd {
namespace {

namespace fs = std::filesystem;

std::vector<Option> StarterOptions() {
  return {{"--public-url", "URL",
           "Where the world will reach the public listener. Without it, a new configuration is "
           "only written, for you to fill in"},
          {"--registrar-id", "ID", "This registry's public id (default: the host of --public-url)"},
          {"--database-url", "URL", "The database (default: postgresql:///ans)"},
          {"--acme-directory", "URL", "The public CA (default: Let's Encrypt's staging service)"},
          {"--acme-roots", "FILE", "Roots to trust for that CA's HTTPS instead of the system's"},
          {"--agree-to-terms", "", "Agree to that CA's terms of service"},
          {"--resolver", "IP:PORT", "A recursive resolver instead of the system's"}};
}

// The starter file, with the options' values in place of its own.
Result<std::string> StarterText(const Arguments& arguments) {
  Json settings{{"state_dir", "state"},
                {"master_key_file", "master.key"},
                {"agree_to_terms", arguments.Has("--agree-to-terms")}};
  if (arguments.Has("--public-url")) {
    settings["registrar_id"] =
        ANS_TRY(In("--public-url", http::Url::Parse(arguments.Text("--public-url")))).host;
  }
  for (const auto& [option, key] : {std::pair{"--public-url", "public_url"},
                                    {"--registrar-id", "registrar_id"},
                                    {"--database-url", "url"},
                                    {"--acme-directory", "directory"}}) {
    if (arguments.Has(option)) settings[key] = arguments.Text(option);
  }
  if (arguments.Has("--acme-roots"))
    settings["roots_file"] = fs::absolute(arguments.Text("--acme-roots")).string();
  if (arguments.Has("--resolver"))
    settings["resolvers"] = Json::array({arguments.Text("--resolver")});

  std::vector<std::string> lines = Split(StarterFiles().front().content, '\n');
  for (std::string& line : lines) {
    const std::size_t start = line.starts_with('#') ? 1 : 0;
    const std::string key = line.substr(start, line.find(" = ") - start);
    // These values are written alike in JSON and TOML.
    if (settings.contains(key)) line = fmt::format("{} = {}", key, DumpJson(settings[key]));
  }
  return Join(lines, "\n");
}

// Returns whether it wrote the file. One that exists is never changed.
Result<bool> WriteStarter(const Arguments& arguments, const fs::path& file) {
  const std::string text = ANS_TRY(StarterText(arguments));
  const Result<std::string> existing = ReadFile(file);
  if (!existing && existing.error().kind == ErrorKind::kNotFound) {
    // Private, as the database's URL may hold a password.
    ANS_TRY(WriteFileAtomically(file, text, kPrivateFile));
    return true;
  }
  if (existing.value_or(text) == text) return false;
  for (const Option& option : StarterOptions()) {
    if (arguments.Has(option.name)) {
      return Conflict(fmt::format("{}: is only for a new configuration, and {} exists; edit that",
                                  option.name, file.string()));
    }
  }
  return false;
}

// What root makes in a service's folder, the service cannot read.
Status RefuseRootInServicesFolder(const fs::path& file) {
  const Json document = ANS_TRY(In(file.string(), ParseToml(ANS_TRY(ReadTextFile(file)))));
  const Json named = document.value("/registry/state_dir"_json_pointer, Json());
  if (geteuid() != 0 || !named.is_string()) return {};
  const fs::path folder = file.parent_path() / named.get<std::string>();
  struct stat state{};
  if (stat(folder.c_str(), &state) != 0 || state.st_uid == 0) return {};
  passwd entry{};
  passwd* owner = nullptr;
  std::array<char, 4096> texts{};
  getpwuid_r(state.st_uid, &entry, texts.data(), texts.size(), &owner);
  return Invalid(fmt::format(
      "{0} belongs to {1}, who could not read what root makes there. Run: runuser -u {1} -- ansd "
      "init --config {2}",
      folder.string(), owner != nullptr ? owner->pw_name : "USER", file.string()));
}

// Returns how many migrations were applied.
Result<int> PrepareDatabase(const Config& config, bool new_master_key) {
  ANS_TRY(CheckDatabase(config.database));
  const int applied = ANS_TRY(MigrateDatabase(config));
  if (!new_master_key || !config.keys || !config.keys->other_master_keys.empty()) return applied;
  db::Database database(db::OnPrimary(config.database));
  const db::Rows wrapped =
      ANS_TRY(database.Query("SELECT FROM certs_keys WHERE master_key_id IS NOT NULL LIMIT 1"));
  if (wrapped.empty()) return applied;
  return Conflict(
      "keys.master_key_file: there is no such file, but the database has a registry, which needs "
      "its own master key back");
}

struct Groundwork {
  Config config;
  int migrations_applied = 0;
};

// A new file that does not load is taken back, so that the command can be given afresh. So is a new
// master key that cannot be used, or it might be kept in place of the real one.
Result<Groundwork> LayGroundwork(const fs::path& file, bool just_written) {
  const auto made = ANS_TRY(CreateMasterKey(file));
  const Result<Config> config = LoadConfig(file);
  std::error_code ignored;
  if (!config && just_written) fs::remove(file, ignored);
  if (config && just_written) PrintProgress("Wrote " + file.string() + ".");
  const Result<int> applied =
      config ? PrepareDatabase(*config, made.has_value()) : Failure(config.error());
  if (!applied) {
    if (made) fs::remove(*made, ignored);
    return Failure(applied.error());
  }
  if (made) {
    PrintProgress("Made the master key " + made->string() +
                  ". Back it up: without it, the keys in the database are lost.");
  }
  return Groundwork{*config, *applied};
}

// Returns the new operator's key; null if there is one already, or it went to a file.
Result<Json> CreateAdminKey(Registry& registry, const Arguments& arguments) {
  return registry.database.Transact([&](db::Tx& tx) -> Result<Json> {
    tx.Lock("ansd.init");
    for (const ra::ApiKey& key : ra::ListApiKeys(tx, std::nullopt)) {
      if (!key.provider_id && !arguments.Has("--new-admin-key")) return Json();
    }
    std::string key =
        ANS_TRY(ra::CreateApiKey(tx, std::nullopt, "ansd init", registry.clock.Now())).key;
    if (!arguments.Has("--admin-key-file")) return key;
    // Before the commit, so that no key exists which nobody has.
    ANS_TRY(WriteFileAtomically(arguments.Text("--admin-key-file"), key + "\n", kPrivateFile));
    return Json();
  });
}

Json StepsToServe(const Config& config, const std::string& file) {
  const http::ServerOptions& api = config.api;
  // A certificate is for a name, and an address for all interfaces is nobody's.
  const std::string url = http::IsLoopback(api.address) && !api.tls
                              ? "http://" + http::Endpoint{api.address, api.port}.text()
                              : "THE_API_LISTENERS_URL";
  return Json::array({"ansd check-config --config " + file, "ansd serve --config " + file,
                      "export ANS_URL=" + url + " ANS_ADMIN_KEY=THE_OPERATORS_KEY",
                      "ansctl admin provider create --id PID-1 --name NAME --organization approved",
                      "ansctl admin api-key create --provider PID-1"});
}

Result<int> Init(const Arguments& arguments) {
  ANS_TRY(log::SetLevel("warn"));
  const std::string file = arguments.Text("--config");
  const bool written = ANS_TRY(WriteStarter(arguments, file));
  // No registry is made under a name that its operator has not chosen: it could never change.
  if (written && !arguments.Has("--public-url")) {
    PrintProgress("Wrote " + file + ".");
    return PrintResult(
        arguments,
        {{"next_steps", Json::array({"Set registrar_id and public_url in " + file,
                                     "Make the PostgreSQL database that its [database] names",
                                     "ansd init --config " + file})}});
  }
  ANS_TRY(RefuseRootInServicesFolder(file));
  const auto [config, applied] = ANS_TRY(LayGroundwork(file, written));
  if (config.finder_only) return PrintResult(arguments, {{"migrations_applied", applied}});
  Json report{{"migrations_applied", applied}, {"next_steps", StepsToServe(config, file)}};
  const auto registry = ANS_TRY(Registry::Open(config, SystemClock()));
  report["admin_key"] = ANS_TRY(CreateAdminKey(*registry, arguments));
  if (!report["admin_key"].is_null()) PrintProgress("The operator's key is shown only this once.");
  return PrintResult(arguments, report);
}

}  // namespace

Command InitCommand(const Option& config) {
  Command command{
      "init",
      "Write a configuration if there is none, then make the master key, the schema, the CA, the "
      "log and the first operator's key. Safe to repeat",
      "ansd init --config ansd.toml --public-url https://ans.example.com",
      {config,
       {"--admin-key-file", "FILE", "Write the operator's key here instead of printing it"},
       {"--new-admin-key", "", "Make an operator's key even if there is one, as when it is lost"}},
      Init};
  std::ranges::copy(StarterOptions(), std::back_inserter(command.options));
  return command;
}

}  // namespace ans::cmd
