#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "cmd/ansd/credentials.h"
#include "cmd/ansd/registry.h"

namespace ans::cmd {
namespace {

// The master keys, as the instance that answers sees them.
struct MasterKeyStanding {
  Json report;
  std::string current_id;
  std::int64_t keys_to_rewrap = 0;
  std::vector<std::string> differing;  // instances on another current key
};

std::string MasterKeyNextStep(const MasterKeyStanding& standing, bool has_idle_key) {
  if (!standing.differing.empty()) {
    return fmt::format(
        "Give all instances the same keys.master_key, and reload them. Not on {}: {}.",
        standing.current_id, Join(standing.differing, ", "));
  }
  if (standing.keys_to_rewrap > 0) return "Run `ansctl admin keys master rewrap`.";
  if (!has_idle_key) return "Nothing is due.";
  return "One of the other master keys wraps nothing. If it is the old one, remove it. If it is "
         "the new one, make it keys.master_key once every instance lists it.";
}

Result<MasterKeyStanding> LookAtMasterKeys(Registry& registry) {
  MasterKeyStanding standing;
  Json keys = Json::array();
  bool has_idle_key = false;
  for (const certs::MasterKeyUse& use : ANS_TRY(registry.keys->MasterKeys())) {
    keys.push_back({{"master_key_id", use.master_key_id},
                    {"keys", use.keys},
                    {"current", use.current},
                    {"configured", use.configured}});
    if (use.current) {
      standing.current_id = use.master_key_id;
    } else {
      standing.keys_to_rewrap += use.keys;
      has_idle_key = has_idle_key || use.keys == 0;
    }
  }
  Json instances = Json::array();
  for (const db::Row& row :
       ANS_TRY(registry.database.Query("SELECT * FROM cmd_instances ORDER BY ra_id"))) {
    std::vector<std::string> others = Split(row["other_master_key_ids"].text(), ' ');
    std::erase(others, "");
    instances.push_back({{"ra_id", row["ra_id"].text()},
                         {"master_key_id", row["master_key_id"].text()},
                         {"other_master_key_ids", others},
                         {"loaded_at", FormatTime(row["loaded_at"].time())}});
    if (row["master_key_id"].text() != standing.current_id)
      standing.differing.push_back(row["ra_id"].text());
  }
  standing.report = {{"master_keys", keys},
                     {"instances", instances},
                     {"next_step", MasterKeyNextStep(standing, has_idle_key)}};
  return standing;
}

// An ignored "?dry_run=true" would act for real.
Result<Json> KeyRequestBody(const http::Request& request) {
  if (!request.query.empty()) return Invalid("this route takes a JSON body, and no query");
  return Trim(request.body).empty() ? Json::object() : request.JsonBody();
}

Result<Json> ReportMasterKeys(Registry& registry, const http::Request& /*request*/) {
  return ANS_TRY(LookAtMasterKeys(registry)).report;
}

Result<Json> RewrapKeys(Registry& registry, const http::Request& request) {
  const Json json = ANS_TRY(KeyRequestBody(request));
  const Fields body = ANS_TRY(Fields::Of(json));
  ANS_TRY(body.Only({"dry_run", "force"}));
  const bool dry_run = ANS_TRY(body.Bool("dry_run", false));
  const bool force = ANS_TRY(body.Bool("force", false));
  const MasterKeyStanding before = ANS_TRY(LookAtMasterKeys(registry));
  if (!before.differing.empty() && !force) {
    return Fail(ErrorKind::kConflict, "INSTANCES_DIFFER",
                fmt::format("these instances are not on the master key {}: {}. Reload them, or use "
                            "force if they run no more",
                            before.current_id, Join(before.differing, ", ")));
  }
  std::int64_t rewrapped = before.keys_to_rewrap;
  if (!dry_run) {
    rewrapped = ANS_TRY(registry.keys->Rewrap());
    ANS_TRY(registry.database.Query(
        "DELETE FROM cmd_instances WHERE ra_id = ANY($1) AND master_key_id <> $2",
        {before.differing, before.current_id}));
    log::Info("keys rewrapped",
              {{"operator", request.caller}, {"keys", std::to_string(rewrapped)}});
  }
  Json report = ANS_TRY(ReportMasterKeys(registry, request));
  report.update(Json{{"dry_run", dry_run}, {"rewrapped", rewrapped}});
  return report;
}

Result<Json> ListStoredKeys(Registry& registry, const http::Request& /*request*/) {
  Json keys = Json::array();
  for (const certs::KeyInfo& key : ANS_TRY(registry.keys->List())) {
    keys.push_back({{"key_id", key.id},
                    {"purpose", certs::KeyPurposeName(key.purpose)},
                    {"type", certs::KeyTypeName(key.public_key.type())},
                    {"spki_sha256", FormatDigest(key.public_key.sha256())},
                    {"created_at", FormatTime(key.created_at)},
                    {"custody", key.master_key_id ? "master_key" : "token"},
                    {"master_key_id", key.master_key_id ? Json(*key.master_key_id) : Json()}});
  }
  return Json{{"keys", keys}};
}

Result<Json> ReportAcmeAccount(Registry& registry, const http::Request& /*request*/) {
  Json report;
  for (const acme::AccountInfo& account : ANS_TRY(registry.acme->Accounts())) {
    Json& view = report.is_null() ? report : report["other_accounts"].emplace_back();
    view = {{"directory", account.directory_url},
            {"account_url", account.url},
            {"key_thumbprint", account.key_thumbprint},
            {"key_created_at", FormatTime(account.key_created_at)}};
  }
  if (report.is_null()) return NotFound("there is no ACME account yet: the first order makes it");
  return report;
}

Result<Json> RotateAcmeKey(Registry& registry, const http::Request& request) {
  const Json json = ANS_TRY(KeyRequestBody(request));
  if (json != Json::object()) return Invalid("the body must be empty");
  ANS_TRY(registry.acme->ChangeAccountKey());
  log::Info("the ACME account key has changed", {{"operator", request.caller}});
  return ReportAcmeAccount(registry, request);
}

}  // namespace

void AddKeyRoutes(http::Router router, Registry& registry) {
  const auto with = [&registry](Result<Json> (*answer)(Registry&, const http::Request&)) {
    return [&registry, answer](const http::Request& request) -> Result<http::Response> {
      return http::JsonResponse(ANS_TRY(answer(registry, request)))
          .With("Cache-Control", "no-store");
    };
  };
  router.Get("/admin/keys", with(ListStoredKeys));
  router.Get("/admin/keys/master", with(ReportMasterKeys));
  router.Post("/admin/keys/master/rewrap", with(RewrapKeys));
  router.Get("/admin/keys/acme", with(ReportAcmeAccount));
  router.Post("/admin/keys/acme/rotate", with(RotateAcmeKey));
}

}  // namespace ans::cmd
