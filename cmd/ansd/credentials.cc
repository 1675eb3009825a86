#include "cmd/ansd/credentials.h"

#include <map>
#include <nlohmann/json.hpp>
#include <variant>

#include "base/digest.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "cmd/ansd/registry.h"

namespace ans::cmd {
namespace {

constexpr metrics::Metric kCredentialAge{"ans_credential_age_seconds",
                                         "Age of each credential in force, by kind"};
constexpr metrics::Metric kListenerExpiry{"ans_listener_certificate_expiry_timestamp_seconds",
                                          "When the listener's certificate expires"};
constexpr metrics::Metric kListenerLifetime{"ans_listener_certificate_lifetime_seconds",
                                            "How long the listener's certificate is valid in all"};

using CredentialSeries = std::map<metrics::Labels, double>;

double InSeconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

std::map<std::string, dns::TsigKey> TsigKeysByZone(const Config& config) {
  std::map<std::string, dns::TsigKey> keys;
  for (const dns::ZoneOptions& zone : config.zones) {
    if (!zone.provider) continue;
    if (const auto* updates = std::get_if<dns::Rfc2136Options>(&*zone.provider))
      keys[zone.name.text()] = updates->key;
  }
  return keys;
}

// A new secret under an old name is a new key. The digest is wrapped afresh each time, and so
// follows the master key through its rotation.
Status RecordTsigKey(db::Tx& tx, const certs::KeyStoreOptions& custody, const std::string& zone,
                     const dns::TsigKey& key, Time now) {
  const std::string context = "tsig " + zone;
  const std::string digest = Sha256(key.secret);
  Time first_seen = now;
  if (const auto row = tx.Find("SELECT wrapped_digest, first_seen_at FROM cmd_tsig_keys"
                               " WHERE zone = $1 AND name = $2",
                               {zone, key.name})) {
    const std::string wrapped = (*row)[0].bytes();
    Result<std::string> known = custody.master_key.Unwrap(wrapped, context);
    for (const certs::MasterKey& other : custody.other_master_keys) {
      if (!known) known = other.Unwrap(wrapped, context);
    }
    // In doubt, a key is better thought too old than too young.
    if (known.value_or(digest) == digest) first_seen = (*row)[1].time();
  }
  const std::string wrapped = ANS_TRY(custody.master_key.Wrap(digest, context));
  tx.Exec(
      "INSERT INTO cmd_tsig_keys VALUES ($1, $2, $3, $4) ON CONFLICT (zone, name)"
      " DO UPDATE SET wrapped_digest = $3, first_seen_at = $4",
      {zone, key.name, db::Bytes{wrapped}, first_seen});
  return {};
}

Status AddStoredAges(db::Tx& tx, const Config& config, Time now, CredentialSeries& ages) {
  const auto add = [&](const char* kind, const db::Row& row) {
    ages[{{"kind", kind}, {"name", row[0].text()}}] = InSeconds(now - row[1].time());
  };
  // One series for each holder, not each key, so that rotation leaves no trail of series.
  for (const db::Row& row :
       tx.Query("SELECT COALESCE(provider_id, '(operator)'), min(created_at) FROM ra_api_keys"
                " WHERE expires_at IS NULL OR expires_at > $1 GROUP BY 1",
                {now})) {
    add("api_key", row);
  }
  for (const db::Row& row : tx.Query("SELECT purpose, max(created_at) FROM certs_keys GROUP BY 1"))
    add("stored_key", row);
  for (const auto& [zone, key] : TsigKeysByZone(config)) {
    for (const db::Row& row :
         tx.Query("SELECT zone, first_seen_at FROM cmd_tsig_keys WHERE zone = $1 AND name = $2",
                  {zone, key.name})) {
      add("tsig_key", row);
    }
  }
  return {};
}

}  // namespace

Credentials::~Credentials() {
  if (!recorded_) return;
  (void)registry_.database.Query("DELETE FROM cmd_instances WHERE ra_id = $1",
                                 {registry_.config.ra.ra_id});
}

void Credentials::Adopt(const Config& config) {
  {
    const std::lock_guard lock(mutex_);
    config_ = std::make_shared<const Config>(config);
    recorded_ = false;
  }
  if (const Status recorded = Record(); !recorded)
    log::Warn("the credentials in force are not recorded yet",
              {{"error", recorded.error().message}});
}

Status Credentials::Record() {
  std::shared_ptr<const Config> written;
  ANS_TRY(registry_.database.Transact([&](db::Tx& tx) -> Status {
    // Read under the lock, so that the last writer has the newest configuration.
    tx.Lock("cmd.credentials");
    {
      const std::lock_guard lock(mutex_);
      written = config_;
    }
    const std::optional<certs::KeyStoreOptions>& custody = written->keys;
    if (!custody) return {};
    const Time now = registry_.clock.Now();
    std::vector<std::string> others;
    for (const certs::MasterKey& key : custody->other_master_keys) others.push_back(key.id());
    tx.Exec(
        "INSERT INTO cmd_instances VALUES ($1, $2, $3, $4) ON CONFLICT (ra_id)"
        " DO UPDATE SET master_key_id = $2, other_master_key_ids = $3, loaded_at = $4",
        {registry_.config.ra.ra_id, custody->master_key.id(), Join(others, " "), now});
    for (const auto& [zone, key] : TsigKeysByZone(*written))
      ANS_TRY(RecordTsigKey(tx, *custody, zone, key, now));
    return {};
  }));
  const std::lock_guard lock(mutex_);
  if (written == config_) recorded_ = true;
  return {};
}

Status Credentials::RefreshMetrics() {
  std::unique_lock lock(mutex_);
  const std::shared_ptr<const Config> config = config_;
  const bool recorded = recorded_;
  lock.unlock();
  if (!recorded) ANS_TRY(Record());

  const Time now = registry_.clock.Now();
  CredentialSeries ages;
  CredentialSeries expiries;
  CredentialSeries lifetimes;
  for (const auto* listener : {&config->api, &config->public_listener, &config->internal}) {
    if (!listener->tls) continue;
    const certs::Certificate leaf =
        ANS_TRY(certs::ParseCertificates(listener->tls->certificate_chain)).front();
    ages[{{"kind", "listener_certificate"}, {"name", listener->name}}] =
        InSeconds(now - leaf.not_before());
    expiries[{{"listener", listener->name}}] = InSeconds(leaf.not_after().time_since_epoch());
    lifetimes[{{"listener", listener->name}}] = InSeconds(leaf.not_after() - leaf.not_before());
  }
  metrics::SetAll(kListenerExpiry, expiries);
  metrics::SetAll(kListenerLifetime, lifetimes);
  for (const acme::AccountInfo& account : ANS_TRY(registry_.acme->Accounts())) {
    double& oldest = ages[{{"kind", "acme_account_key"}, {"name", "acme"}}];
    oldest = std::max(oldest, InSeconds(now - account.key_created_at));
  }
  ANS_TRY(
      registry_.database.Read([&](db::Tx& tx) { return AddStoredAges(tx, *config, now, ages); }));
  metrics::SetAll(kCredentialAge, ages);
  return {};
}

}  // namespace ans::cmd
