#include "tlog/store/keyring.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/steady_clock.h"
#include "certs/custody/key_store.h"

namespace ans::tlog {
namespace {

SigningKey SigningKeyOf(certs::SignerPtr signer, const std::string& ra_id) {
  std::string kid = signer->public_key().short_id();
  return {std::move(signer), std::move(kid), ra_id};
}

// Makes a key and lists it in `keys`. A kid is only 32 bits, so a clash is drawn again.
Result<certs::StoredKey> AddKey(db::Tx& tx, certs::KeyStore& store, PublishedKey key,
                                std::vector<PublishedKey>& keys) {
  const bool for_log = key.purpose == KeyPurpose::kLog;
  while (true) {
    certs::StoredKey stored =
        ANS_TRY(store.Create(tx, for_log ? certs::KeyPurpose::kLog : certs::KeyPurpose::kBadge));
    key.key = std::make_shared<certs::PublicKey>(stored.signer->public_key());
    if (std::ranges::count(keys, key.kid(), &PublishedKey::kid) == 0) {
      keys.push_back(std::move(key));
      return stored;
    }
    store.Destroy(tx, stored.id);
  }
}

}  // namespace

KeysPtr Keyring::Cached(std::int64_t tree_version) {
  const std::lock_guard lock(mutex_);
  return cached_ && cached_->tree_version() >= tree_version ? cached_ : nullptr;
}

Result<KeysPtr> Keyring::AtLeast(std::int64_t tree_version) {
  if (KeysPtr keys = Cached(tree_version)) return keys;
  return database_.Read([&](db::Tx& tx) { return AtLeast(tx, tree_version); });
}

Result<KeysPtr> Keyring::AtLeast(db::Tx& tx, std::int64_t tree_version) {
  if (KeysPtr keys = Cached(tree_version)) return keys;
  KeysPtr keys = ANS_TRY(LoadNewest(tx));
  const std::lock_guard lock(mutex_);
  if (!cached_ || cached_->tree_version() < keys->tree_version()) cached_ = keys;
  return keys;
}

Result<KeysPtr> Keyring::LoadNewest(db::Tx& tx) {
  const auto row = tx.Find(
      "SELECT document, log_key_id, badge_key_id FROM tlog_key_sets "
      "ORDER BY tree_version DESC LIMIT 1");
  if (!row) return Unavailable("the log has no keys yet");
  KeySet published = ANS_TRY(KeySet::TrustOnFirstUse((*row)[0].json()));
  const certs::SignerPtr log_key = ANS_TRY(key_store_.Load(tx, (*row)[1].text()));
  const certs::SignerPtr badge_key = ANS_TRY(key_store_.Load(tx, (*row)[2].text()));
  return std::make_shared<const Keys>(Keys{std::move(published), (*row)[0].text(),
                                           SigningKeyOf(log_key, options_.ra_id),
                                           SigningKeyOf(badge_key, options_.ra_id)});
}

Result<KeysPtr> Keyring::Create(db::Tx& tx, const Keys* previous, Time now) {
  std::vector<PublishedKey> keys;
  if (previous != nullptr) keys = previous->published.keys();
  for (PublishedKey& key : keys) {
    // Verifiers believe a key until that date, so one that lies ahead is put right.
    if (!key.retired_at || DatedAhead(*key.retired_at, now)) key.retired_at = now;
  }

  PublishedKey next{.tree_version = (std::ssize(keys) / 2) + 1, .created_at = now};
  const certs::StoredKey log_key = ANS_TRY(AddKey(tx, key_store_, next, keys));
  if (previous != nullptr) {
    keys.back().endorsement =
        ANS_TRY(previous->log.Sign(keys.back().Statement(options_.origin), now));
  }
  next.purpose = KeyPurpose::kBadge;
  const certs::StoredKey badge_key = ANS_TRY(AddKey(tx, key_store_, next, keys));

  const SigningKey log_signer = SigningKeyOf(log_key.signer, options_.ra_id);
  Json document = KeySet::Content(options_.origin, options_.registrar_id, keys);
  const std::string signature = ANS_TRY(log_signer.Sign(Canonical(document), now));
  document["signature"] = signature;
  tx.Exec(
      "INSERT INTO tlog_key_sets (tree_version, log_key_id, badge_key_id, document) "
      "VALUES ($1, $2, $3, $4)",
      {next.tree_version, log_key.id, badge_key.id, DumpJson(document)});
  // Not cached: the transaction may yet fail.
  KeySet published = ANS_TRY(KeySet::TrustOnFirstUse(document));
  return std::make_shared<const Keys>(Keys{std::move(published), DumpJson(document), log_signer,
                                           SigningKeyOf(badge_key.signer, options_.ra_id)});
}

}  // namespace ans::tlog
