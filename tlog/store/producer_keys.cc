#include "tlog/store/producer_keys.h"

#include <fmt/format.h>

#include "base/text/strings.h"
#include "certs/custody/key_store.h"
#include "tlog/store/append.h"

namespace ans::tlog {
namespace {

constexpr std::size_t kMaxCachedKeys = 1024;

Result<std::shared_ptr<const ProducerKey>> LoadKey(db::Tx& tx, const std::string& key_id) {
  const auto found = tx.Find(
      "SELECT ra_id, registrar_id, public_key, valid_from, expires_at, revoked_at "
      "FROM tlog_producer_keys JOIN tlog_producers USING (ra_id) WHERE key_id = $1",
      {key_id});
  if (!found) return nullptr;
  const db::Row& row = *found;
  const certs::PublicKey key = ANS_TRY(certs::PublicKey::FromDer(row[2].bytes()));
  return std::make_shared<const ProducerKey>(
      ProducerKey{row[0].text(), row[1].text(), key, row[3].time(), row[4].time(), !row[5].null()});
}

}  // namespace

Status BindProducer(db::Tx& tx, std::string_view ra_id, std::string_view registrar_id) {
  tx.Exec("INSERT INTO tlog_producers (ra_id, registrar_id) VALUES ($1, $2) ON CONFLICT DO NOTHING",
          {ra_id, registrar_id});
  const std::string bound =
      tx.One("SELECT registrar_id FROM tlog_producers WHERE ra_id = $1", {ra_id})[0].text();
  if (bound == registrar_id) return {};
  return Conflict(fmt::format("ra_id: {} is bound to registrar {}", Quote(ra_id), Quote(bound)));
}

Result<std::shared_ptr<const ProducerKey>> ProducerKeys::Find(const std::string& key_id,
                                                              std::int64_t keys_version) {
  std::unique_lock lock(mutex_);
  if (keys_version > keys_version_ || known_.size() >= kMaxCachedKeys) known_.clear();
  keys_version_ = std::max(keys_version_, keys_version);
  if (const auto found = known_.find(key_id); found != known_.end()) return found->second;
  lock.unlock();

  auto key = ANS_TRY(database_.Read([&](db::Tx& tx) { return LoadKey(tx, key_id); }));
  lock.lock();
  if (key && keys_version == keys_version_) known_[key_id] = key;
  return key;
}

Result<std::optional<ProducerKeys::Own>> ProducerKeys::FindOwn(db::Tx& tx,
                                                               const std::string& ra_id) {
  const auto row = tx.Find(
      "SELECT key_id, expires_at FROM tlog_producer_keys WHERE ra_id = $1 AND revoked_at IS NULL "
      "AND expires_at > $2 ORDER BY expires_at DESC LIMIT 1",
      {ra_id, clock_.Now() + options_.producer_key_overlap});
  if (!row) return std::nullopt;
  const std::string key_id = (*row)[0].text();
  const certs::SignerPtr signer = ANS_TRY(key_store_.Load(tx, key_id));
  return Own{{signer, key_id, ra_id}, (*row)[1].time() - options_.producer_key_overlap};
}

Result<ProducerKeys::Own> ProducerKeys::FindOrCreateOwn(db::Tx& tx, const std::string& ra_id) {
  ANS_TRY(BindProducer(tx, ra_id, options_.registrar_id));
  if (auto own = ANS_TRY(FindOwn(tx, ra_id))) return *std::move(own);

  const certs::StoredKey stored = ANS_TRY(key_store_.Create(tx, certs::KeyPurpose::kProducer));
  const Time now = clock_.Now();
  const Time expires_at = now + options_.producer_key_lifetime;
  tx.Exec(
      "INSERT INTO tlog_producer_keys (key_id, ra_id, public_key, created_at, valid_from, "
      "expires_at) VALUES ($1, $2, $3, $4, $4, $5)",
      {stored.id, ra_id, db::Bytes{stored.signer->public_key().der()}, now, expires_at});
  return Own{{stored.signer, stored.id, ra_id}, expires_at - options_.producer_key_overlap};
}

Result<SigningKey> ProducerKeys::OwnKey(db::Tx& tx, const std::string& ra_id) {
  return ANS_TRY(FindOrCreateOwn(tx, ra_id)).key;
}

Result<SigningKey> ProducerKeys::OwnKey(const std::string& ra_id, std::int64_t keys_version) {
  std::unique_lock lock(mutex_);
  const auto found = own_.find(ra_id);
  if (found != own_.end() && found->second.keys_version >= keys_version &&
      clock_.Now() < found->second.replace_at) {
    return found->second.key;
  }
  lock.unlock();

  Own own = ANS_TRY(database_.Transact([&](db::Tx& tx) {
    LockLog(tx, options_);
    return FindOrCreateOwn(tx, ra_id);
  }));
  own.keys_version = keys_version;
  lock.lock();
  own_[ra_id] = own;
  return own.key;
}

Result<SigningKey> ProducerKeys::LastOwnKey() const {
  const std::lock_guard lock(mutex_);
  const auto found = own_.find(options_.ra_id);
  if (found == own_.end()) return Unavailable("this instance has no producer key yet");
  return found->second.key;
}

}  // namespace ans::tlog
