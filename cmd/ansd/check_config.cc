#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "acme/documents.h"
#include "base/db/primary.h"
#include "base/os/file.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "cmd/ansd/commands.h"
#include "cmd/ansd/registry.h"
#include "cmd/cli/output.h"
#include "dns/domain_connect/template.h"
#include "ra/recovery/replay.h"
#include "tlog/audit/remote.h"
#include "tlog/store/head_tracker.h"

namespace ans::cmd {
namespace {

// Adds to a failure how to mend it.
template <typename T>
Result<T> Advise(Result<T> result, std::string_view advice) {
  if (!result) result.error().message = fmt::format("{}. {}", Trim(result.error().message), advice);
  return result;
}

// Each line is shown as soon as it is known, since the next check may wait for a timeout.
class Checklist {
 public:
  explicit Checklist(const Arguments& arguments) : arguments_(arguments) {}

  template <typename T>
  bool Add(const std::string& name, const Result<T>& outcome) {
    const bool ok = outcome.has_value();
    const std::string detail = ok ? "" : outcome.error().message;
    passed_ = passed_ && ok;
    checks_.push_back({{"check", name}, {"ok", ok}, {"detail", detail}});
    if (!arguments_.Has("--json"))
      PrintLine(ok ? "ok      " + name : "FAILED  " + name + ": " + detail);
    return ok;
  }

  void Warn(const std::string& name, const std::string& detail) {
    warnings_.push_back({{"check", name}, {"detail", detail}});
    if (!arguments_.Has("--json")) PrintLine("warning " + name + ": " + detail);
  }

  [[nodiscard]] int Finish() const {
    if (arguments_.Has("--json")) {
      PrintResult(arguments_, {{"ok", passed_}, {"checks", checks_}, {"warnings", warnings_}});
    }
    return passed_ ? kExitOk : kExitFailed;
  }

 private:
  const Arguments& arguments_;
  Json checks_ = Json::array();
  Json warnings_ = Json::array();
  bool passed_ = true;
};

Status CheckKey(certs::KeyStore& store, const certs::KeyInfo& key) {
  // Not a form that any verifier of ours would take for a statement.
  constexpr std::string_view kProbe = "ansd check-config";
  const std::string signature = ANS_TRY(ANS_TRY(store.Load(key.id))->Sign(kProbe));
  if (!key.public_key.Verify(kProbe, signature)) return Invalid("it signs wrongly");
  return {};
}

Status CheckKeys(db::Database& database, const Config& config, Checklist& checklist) {
  if (!config.keys) return Invalid("there is no master key");
  const auto store = ANS_TRY(Advise(
      certs::KeyStore::Open(database, SystemClock(), *config.keys),
      "[keys] must name the master key that this database was made with, and [keys.pkcs11] any "
      "token and its PIN"));
  for (const certs::KeyInfo& key : ANS_TRY(store->List())) {
    checklist.Add(fmt::format("key {} {}", certs::KeyPurposeName(key.purpose), key.id),
                  Advise(CheckKey(*store, key),
                         key.master_key_id
                             ? "Its row in certs_keys is damaged: restore it from a dump"
                             : "Check that the token of [keys.pkcs11] is up and holds this key"));
  }
  checklist.Add("acme settings",
                Advise(acme::Client::CreateList(database, *store, SystemClock(), config.AcmeList()),
                       "Correct it in [acme]"));
  return {};
}

void CheckLog(db::Database& database, const Config& config, Checklist& checklist) {
  Result<bool> has_head_file = tlog::CompareWithHeadFile(database, config.log);
  if (const Status replayed = ra::CheckReplayed(database); has_head_file && !replayed) {
    has_head_file = Failure(replayed.error());
  }
  if (checklist.Add("log", has_head_file) && !*has_head_file) {
    checklist.Warn("log",
                   "there is no head file yet, so this instance cannot tell whether the database "
                   "has lost entries. After a restore or a failover, start one that has one first");
  }
}

Status CheckStateFolder(const std::filesystem::path& folder) {
  // A missing folder is not made here, since whoever checks may not be ansd's user.
  std::error_code ignored;  // the write says why
  std::filesystem::path existing = std::filesystem::absolute(folder, ignored);
  while (existing.has_relative_path() && !std::filesystem::exists(existing, ignored) && !ignored) {
    existing = existing.parent_path();
  }
  const std::filesystem::path probe = existing / ".ansd-check-config";
  ANS_TRY(Advise(WriteFileAtomically(probe, ""),
                 "Make registry.state_dir a folder that ansd's user can write"));
  std::filesystem::remove(probe, ignored);
  return {};
}

Status CheckListener(const http::TlsCredentials& tls) {
  const certs::Certificate leaf = ANS_TRY(certs::ParseCertificates(tls.certificate_chain)).front();
  if (leaf.not_after() > SystemClock().Now()) return {};
  return Invalid("its certificate has expired. Renew tls_certificate_file, then send SIGHUP");
}

Status CheckAcme(const acme::Options& acme) {
  const Json directory =
      ANS_TRY(Advise(http::Client({.trusted_roots = acme.trusted_roots})
                         .SendForJson({.url = acme.directory_url, .timeout = acme.timeout}),
                     "Check acme.directory, and give a private CA's root as acme.roots_file"));
  if (!directory.contains("newOrder"))
    return Invalid("this is not an ACME directory. Set acme.directory to the CA's directory URL");
  if (directory.value("/meta/externalAccountRequired"_json_pointer, false) &&
      !acme.external_account) {
    return Invalid("the CA needs an external account. Set acme.eab_key_id and acme.eab_hmac_key");
  }
  const Json terms = directory.value("/meta/termsOfService"_json_pointer, Json());
  if (!terms.is_null() && !acme.agree_to_terms) {
    return Invalid("the CA has terms of service. Read " + DumpJson(terms) +
                   ", then set acme.agree_to_terms = true");
  }
  return Advise(acme::CheckProfile(ANS_TRY(acme::ParseDirectory(directory)), acme.profile),
                "Correct acme.profile");
}

// Writes a record, sees it on every name server and removes it.
Status CheckWriting(dns::Zones& zones, const dns::Name& zone) {
  constexpr const char* kAdvice =
      "Check the provider's address and credentials in [[dns.zones]], and that its server is up "
      "and lets them update this zone";
  const dns::Record probe = dns::Txt(ANS_TRY(zone.Child("_ans-check")), Hex(RandomBytes(8)), 1);
  ANS_TRY(Advise(zones.Apply({.add = {probe}}), kAdvice));
  const auto sightings = zones.authority().Await({probe}, 10s);
  ANS_TRY(Advise(zones.Apply({.remove = {probe}}), kAdvice));
  if (dns::AllServed(sightings)) return {};
  return Unavailable("a record was written but not served: " + sightings[0].detail +
                     ". Check the zone's name_servers, and that each is notified of changes");
}

// As the ACME CA and verifiers will see the zone.
Status CheckResolving(const dns::Resolver& resolver, const dns::Name& zone) {
  constexpr const char* kAdvice = "Check dns.resolvers, and that the zone is delegated";
  const dns::Answer answer = ANS_TRY(Advise(resolver.Lookup(zone, dns::Type::kSoa), kAdvice));
  if (answer.security == dns::Security::kBogus) {
    return Invalid("its DNSSEC is bogus: " + answer.reason +
                   ". Check its DS record, its signatures and dns.trust_anchors_file");
  }
  if (answer.records.empty()) return Advise<void>(Invalid("no zone has this name"), kAdvice);
  return {};
}

Status CheckZone(dns::Zones& zones, const dns::ZoneOptions& zone,
                 const Result<dns::Resolver>& resolver) {
  if (zone.provider) {
    ANS_TRY(CheckWriting(zones, zone.name));
  } else {
    ANS_TRY(Advise(zones.authority().Exists(zone.name), "Check the zone's name_servers"));
  }
  return resolver ? CheckResolving(*resolver, zone.name) : Status();
}

Status CheckLinkKey(const dns::Authority& authority, const dns::domain_connect::Options& options) {
  const std::vector<dns::Record> records = KeyRecords(options);
  for (const dns::Sighting& sighting : authority.Check(records)) {
    if (sighting.presence == dns::Presence::kServed && sighting.found.size() == records.size())
      continue;
    return Invalid("DNS hosts cannot verify links. At " + options.key_name.text() +
                   ", publish exactly what `ansd domain-connect --key-records` prints");
  }
  return {};
}

void CheckFollowedLogs(const finder::Options& options, Checklist& checklist) {
  http::Client client({.trusted_roots = options.trusted_roots});
  for (const auto& [url, pin] : options.logs) {
    checklist.Add("followed log " + url, Advise(tlog::Remote(client, url).Keys(pin),
                                                "Check its url and pin in [[finder.logs]]"));
  }
}

}  // namespace

Status CheckMigrations(const db::DatabaseOptions& options) {
  db::Database database(db::OnPrimary(options));
  const db::Rows table = ANS_TRY(database.Query("SELECT to_regclass('base_migrations')"));
  if (table[0][0].null()) return Conflict("the database is empty. Run `ansd init`");
  Status current = db::CheckSchema(database, Schemas());
  if (current || current.error().message.contains("ansd migrate")) return current;
  return Advise(current, "Run the release that migrated it, or restore a dump");
}

Result<int> CheckConfig(const Arguments& arguments) {
  ANS_TRY(log::SetLevel("off"));
  const Config config = ANS_TRY(LoadNamedConfig(arguments));
  Checklist checklist(arguments);

  db::Database database(db::OnPrimary(config.database));
  const auto warnings = InspectDatabase(config.database);
  checklist.Add("database", warnings);
  for (const std::string& warning : warnings.value_or(std::vector<std::string>())) {
    checklist.Warn("database", warning);
  }
  if (warnings && checklist.Add("schema", CheckMigrations(config.database)) &&
      !config.finder_only) {
    if (const Status keys = CheckKeys(database, config, checklist); !keys)
      checklist.Add("keys", keys);
    CheckLog(database, config, checklist);
  }
  if (!config.replica_url.empty()) checklist.Add("replica", CheckReplica(config.replica_url));
  if (!config.finder_only) {
    checklist.Add("state folder", CheckStateFolder(config.log.head_file.parent_path()));
  }
  for (const auto* listener : {&config.api, &config.public_listener, &config.internal}) {
    if (listener->tls) checklist.Add("listener " + listener->name, CheckListener(*listener->tls));
  }
  CheckFollowedLogs(config.finder, checklist);
  if (config.finder_only) return checklist.Finish();
  for (const acme::Options& ca : config.AcmeList()) {
    checklist.Add(config.later_acme.empty() ? "acme" : "acme " + ca.directory_url, CheckAcme(ca));
  }

  const auto resolver = Advise(dns::Resolver::Create(config.resolver),
                               "Check dns.trust_anchors_file, or install dns-root-data");
  checklist.Add("dnssec", resolver);
  dns::Zones zones;
  ANS_TRY(zones.Configure(config.zones, config.name_servers));
  for (const dns::ZoneOptions& zone : config.zones)
    checklist.Add("zone " + zone.name.text(), CheckZone(zones, zone, resolver));
  if (const Status named = CheckKeyRecordsName(config, zones); !named)
    checklist.Add("key records", Advise(named, "Add its zone to [[dns.zones]], or leave it out"));
  if (config.domain_connect) {
    checklist.Add("domain connect", CheckLinkKey(zones.authority(), *config.domain_connect));
  }
  return checklist.Finish();
}

}  // namespace ans::cmd
