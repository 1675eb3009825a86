#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "cmd/ansd/commands.h"
#include "cmd/ansd/registry.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

Status CheckKeys(db::Database& database, const Config& config) {
  if (!config.keys) return Invalid("there is no master key");
  const auto store = ANS_TRY(certs::KeyStore::Open(database, SystemClock(), *config.keys));
  for (const certs::KeyInfo& key : ANS_TRY(store->List())) {
    const std::string name =
        fmt::format("the {} key {}", certs::KeyPurposeName(key.purpose), key.id);
    // Not a form that any verifier of ours would take for a statement.
    constexpr std::string_view kProbe = "ansd check-config";
    const std::string signature =
        ANS_TRY(In(name, ANS_TRY(In(name, store->Load(key.id)))->Sign(kProbe)));
    if (!key.public_key.Verify(kProbe, signature)) return Invalid(name + " signs wrongly");
  }
  return {};
}

Status CheckAcme(const acme::Options& acme) {
  const Json directory = ANS_TRY(
      http::Client({.trusted_roots = acme.trusted_roots}).SendForJson({.url = acme.directory_url}));
  if (!directory.contains("newOrder")) return Invalid("this is not an ACME directory");
  if (directory.value("/meta/externalAccountRequired"_json_pointer, false) &&
      !acme.external_account) {
    return Invalid("the CA needs an external account: set eab_key_id and eab_hmac_key");
  }
  if (directory.contains("/meta/termsOfService"_json_pointer) && !acme.agree_to_terms) {
    return Invalid("the CA has terms of service: read them, then set agree_to_terms = true");
  }
  return {};
}

// Writes a record, sees it on every name server and removes it.
Status CheckZone(dns::Zones& zones, const dns::ZoneOptions& zone) {
  if (!zone.provider) {
    ANS_TRY(zones.authority().Exists(zone.name));
    return {};
  }
  const dns::Record probe =
      dns::Txt(ANS_TRY(zone.name.Child("_ans-check")), Hex(RandomBytes(8)), 1);
  ANS_TRY(zones.Apply({.add = {probe}}));
  const auto sightings = zones.authority().Await({probe}, 10s);
  ANS_TRY(zones.Apply({.remove = {probe}}));
  if (dns::AllServed(sightings)) return {};
  return Unavailable("a record was written but not served: " + sightings[0].detail);
}

}  // namespace

Result<int> CheckConfig(const Arguments& arguments) {
  ANS_TRY(log::SetLevel("off"));
  const Config config = ANS_TRY(LoadConfig(arguments.Text("--config")));
  Json checks = Json::array();
  bool passed = true;
  const auto report = [&](const std::string& name, const auto& outcome, const char* advice) {
    passed = passed && outcome;
    const std::string detail = outcome ? "" : outcome.error().message + ". " + advice;
    checks.push_back({{"check", name}, {"ok", outcome.has_value()}, {"detail", detail}});
    if (!arguments.Has("--json"))
      PrintLine(outcome ? "ok      " + name : "FAILED  " + name + ": " + detail);
    return outcome.has_value();
  };

  db::Database database(config.database);
  if (report("database", database.Query("SELECT 1"),
             "Check database.url, and that PostgreSQL is up") &&
      report("schema", db::CheckSchema(database, Schemas()), "A new database needs `ansd init`")) {
    report("keys", CheckKeys(database, config), "Check [keys] and [keys.pkcs11]");
  }
  report("acme", CheckAcme(config.acme), "Check acme.directory and acme.roots_file");
  report("dnssec", dns::Resolver::Create(config.resolver), "Check dns.trust_anchors_file");
  dns::Zones zones;
  ANS_TRY(zones.Configure(config.zones, config.name_servers));
  for (const dns::ZoneOptions& zone : config.zones) {
    report("zone " + zone.name.text(), CheckZone(zones, zone),
           "Check its provider's settings and its name_servers");
  }
  if (arguments.Has("--json")) PrintResult(arguments, {{"ok", passed}, {"checks", checks}});
  return passed ? kExitOk : kExitFailed;
}

}  // namespace ans::cmd
