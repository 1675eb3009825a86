#include "tlog/proof/keys.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "certs/jwt.h"

namespace ans::tlog {
namespace {

std::string_view NameOf(KeyPurpose purpose) {
  return purpose == KeyPurpose::kLog ? "log" : "badge";
}

Failure Untrusted(std::string_view cause) {
  return Fail(ErrorKind::kInvalid, "UNTRUSTED_KEYS", fmt::format("keys: {}", cause));
}

// Keys come in pairs, the log key first, so each one's place says what it must be.
Result<PublishedKey> ReadKey(const Fields& jwk, std::size_t place) {
  PublishedKey key;
  key.purpose = place % 2 == 0 ? KeyPurpose::kLog : KeyPurpose::kBadge;
  key.tree_version = static_cast<std::int64_t>(place / 2) + 1;
  key.key = std::make_shared<certs::PublicKey>(ANS_TRY(certs::PublicKey::FromJwk(jwk.json())));
  key.created_at = ANS_TRY(jwk.Timestamp("created_at"));
  key.endorsement = ANS_TRY(jwk.String("endorsement", ""));
  if (jwk.Has("retired_at")) key.retired_at = ANS_TRY(jwk.Timestamp("retired_at"));

  if (key.key->type() != certs::KeyType::kP256) return jwk.Refuse("crv", "must be P-256");
  if (ANS_TRY(jwk.String("kid")) != key.kid()) return jwk.Refuse("kid", "is not this key's");
  if (ANS_TRY(jwk.String("purpose")) != NameOf(key.purpose) ||
      ANS_TRY(jwk.Int("tree_version")) != key.tree_version) {
    return jwk.Refuse("purpose", "the keys are out of order");
  }
  return key;
}

}  // namespace

std::string PublishedKey::fingerprint() const { return key->sha256(); }

std::string PublishedKey::kid() const { return key->short_id(); }

std::string PublishedKey::Statement(std::string_view origin) const {
  return Canonical({{"origin", origin},
                    {"purpose", NameOf(purpose)},
                    {"tree_version", tree_version},
                    {"fingerprint", FormatDigest(fingerprint())}});
}

Json PublishedKey::ToJwk() const {
  Json jwk = certs::PublishedJwk({kid(), *key});
  jwk["purpose"] = NameOf(purpose);
  jwk["tree_version"] = tree_version;
  jwk["fingerprint"] = FormatDigest(fingerprint());
  jwk["created_at"] = FormatTime(created_at);
  if (retired_at) jwk["retired_at"] = FormatTime(*retired_at);
  if (!endorsement.empty()) jwk["endorsement"] = endorsement;
  return jwk;
}

Json KeySet::Content(std::string_view origin, std::string_view registrar_id,
                     const std::vector<PublishedKey>& keys) {
  Json content = {{"origin", origin}, {"registrar_id", registrar_id}};
  for (const PublishedKey& key : keys) content["keys"].push_back(key.ToJwk());
  return content;
}

Result<KeySet> KeySet::Parse(const Json& document) {
  const Fields fields = ANS_TRY(Fields::Of(document));
  KeySet set;
  set.origin_ = ANS_TRY(fields.String("origin"));
  set.registrar_id_ = ANS_TRY(fields.String("registrar_id"));
  ANS_TRY(fields.String("signature"));
  for (const Fields& jwk : ANS_TRY(fields.Objects("keys"))) {
    PublishedKey key = ANS_TRY(ReadKey(jwk, set.keys_.size()));
    if (set.Find(key.kid()) != nullptr) return jwk.Refuse("kid", "is there twice");
    set.keys_.push_back(std::move(key));
  }
  if (set.keys_.empty() || set.keys_.size() % 2 != 0) {
    return fields.Refuse("keys", "needs a log key and a badge key for each tree_version");
  }
  return set;
}

Status KeySet::CheckChain(const Json& document, std::string_view pin) const {
  const PublishedKey* trusted = nullptr;
  for (const PublishedKey& key : keys_) {
    if (key.purpose != KeyPurpose::kLog) continue;
    if (trusted == nullptr && key.fingerprint() != pin) continue;
    if (trusted != nullptr &&
        !certs::VerifyDetachedBytes(*trusted->key, key.endorsement, key.Statement(origin_))) {
      return Untrusted(fmt::format("log key {} is not endorsed by the one before it", key.kid()));
    }
    trusted = &key;
  }
  if (trusted == nullptr) return Untrusted("none of the log keys is the pinned one");

  Json content = document;
  content.erase("signature");
  if (!certs::VerifyDetached(*trusted->key, document["signature"].get<std::string>(), content)) {
    return Untrusted("the newest log key did not sign this set");
  }
  return {};
}

Result<KeySet> KeySet::Verify(const Json& document, std::string_view pin) {
  Result<KeySet> set = Parse(document);
  if (!set) return Untrusted(set.error().message);
  ANS_TRY(set->CheckChain(document, pin));
  return set;
}

Result<KeySet> KeySet::TrustOnFirstUse(const Json& document) {
  const Result<KeySet> set = Parse(document);
  return Verify(document, set ? set->keys_.front().fingerprint() : "");
}

const PublishedKey& KeySet::Current(KeyPurpose purpose) const {
  return keys_[keys_.size() - (purpose == KeyPurpose::kLog ? 2 : 1)];
}

const PublishedKey* KeySet::Find(std::string_view kid) const {
  const auto found = std::ranges::find(keys_, kid, &PublishedKey::kid);
  return found == keys_.end() ? nullptr : &*found;
}

Result<const PublishedKey*> KeySet::VerifySignature(KeyPurpose purpose, std::string_view jws,
                                                    std::string_view payload) const {
  const auto bad = [](std::string cause) {
    return Fail(ErrorKind::kInvalid, "BAD_SIGNATURE", std::move(cause));
  };
  const Result<certs::JwsHeader> header = certs::PeekHeader(jws);
  if (!header) return bad(header.error().message);
  const PublishedKey* key = Find(header->kid);
  if (key == nullptr) {
    return Fail(ErrorKind::kInvalid, "UNKNOWN_KEY",
                "the signature is by an unknown key, " + Quote(header->kid));
  }
  if (key->purpose != purpose) {
    return bad(fmt::format("the signature is not by a {} key", NameOf(purpose)));
  }
  if (!certs::VerifyDetachedBytes(*key->key, jws, payload)) return bad("the signature is wrong");
  return key;
}

std::string KeySet::RootKeys() const {
  std::string text;
  for (const PublishedKey& key : keys_) {
    if (key.purpose != KeyPurpose::kLog) continue;
    text.insert(0, fmt::format("{}+{}+{}\n", origin_, key.kid(), Base64('\2' + key.key->der())));
  }
  return text;
}

std::vector<std::string> KeySet::FingerprintRecords() const {
  std::vector<std::string> records;
  records.reserve(keys_.size());
  for (const PublishedKey& key : keys_) {
    records.push_back(fmt::format("v=ans-key1; purpose={}; tree_version={}; kid={}; fingerprint={}",
                                  NameOf(key.purpose), key.tree_version, key.kid(),
                                  FormatDigest(key.fingerprint())));
  }
  return records;
}

Result<std::string> SigningKey::Sign(std::string_view payload, Time now) const {
  return certs::SignDetachedBytes(*signer, {.kid = kid, .time = now, .raid = ra_id}, payload);
}

}  // namespace ans::tlog
