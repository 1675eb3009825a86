#include "tlog/producers.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/strings.h"
#include "tlog/store/producer_keys.h"
#include "tlog/store/sequencer.h"

namespace ans::tlog {
namespace {

constexpr Duration kDefaultLifetime = 365 * 24h;
constexpr std::size_t kMaxMetadataBytes = 4096;
constexpr const char* kKeyCompromise = "KEY_COMPROMISE";

struct NewKey {
  std::string key_id;
  certs::PublicKey key;
  Time valid_from;
  Time expires_at;
  std::string metadata = "{}";
  std::optional<std::string> rotation_of;
};

Result<certs::PublicKey> ReadPublicKey(const Fields& fields) {
  const std::string algorithm = ANS_TRY(fields.String("algorithm"));
  if (algorithm != "ES256" && algorithm != "RS256") {
    return fields.Refuse("algorithm", "must be ES256 or RS256");
  }
  const std::string pem = ANS_TRY(fields.String("public_key_pem"));
  certs::PublicKey key = ANS_TRY(In("public_key_pem", certs::PublicKey::Parse(pem)));
  ANS_TRY(In("public_key_pem", key.CheckStrength()));
  if (key.jws_algorithm() != algorithm) {
    return fields.Refuse("algorithm", fmt::format("the key is for {}", key.jws_algorithm()));
  }
  return key;
}

Result<NewKey> ReadNewKey(const Fields& fields, Time now) {
  ANS_TRY(fields.Only(
      {"key_id", "public_key_pem", "algorithm", "ra_id", "valid_from", "expires_at", "metadata"}));
  const std::string key_id = ANS_TRY(fields.String("key_id"));
  if (!IsIdentifier(key_id)) return fields.Refuse("key_id", kIdentifierRule);
  const certs::PublicKey public_key = ANS_TRY(ReadPublicKey(fields));
  NewKey key{key_id, public_key, now};

  if (fields.Has("valid_from")) key.valid_from = ANS_TRY(fields.Timestamp("valid_from"));
  const Time start = std::max(key.valid_from, now);
  key.expires_at = FromUnixSeconds(UnixSeconds(start + kDefaultLifetime));  // not past 9999
  if (fields.Has("expires_at")) key.expires_at = ANS_TRY(fields.Timestamp("expires_at"));
  if (key.expires_at <= start) {
    return fields.Refuse("expires_at", "must be in the future, and after valid_from");
  }
  if (fields.Has("metadata")) {
    const Fields metadata = ANS_TRY(fields.Object("metadata"));
    key.rotation_of = ANS_TRY(metadata.OptionalString("rotation_of"));
    key.metadata = DumpJson(metadata.json());
    if (key.metadata.size() > kMaxMetadataBytes) {
      return fields.Refuse("metadata", fmt::format("the limit is {} bytes", kMaxMetadataBytes));
    }
  }
  return key;
}

std::string_view StatusOf(const db::Row& row, Time now) {
  if (!row["revoked_at"].null()) return "revoked";
  if (now >= row["expires_at"].time()) return "expired";
  return now < row["valid_from"].time() ? "pending" : "active";
}

Result<Json> KeyJson(const db::Row& row, Time now) {
  const certs::PublicKey key = ANS_TRY(certs::PublicKey::FromDer(row["public_key"].bytes()));
  Json json = {
      {"status", StatusOf(row, now)},       {"algorithm", key.jws_algorithm()},
      {"public_key_pem", key.pem()},        {"fingerprint", FormatDigest(key.sha256())},
      {"metadata", row["metadata"].json()}, {"total_signatures", row["signatures"].integer()}};
  for (const char* name : {"key_id", "ra_id", "revocation_reason"}) {
    if (!row[name].null()) json[name] = row[name].text();
  }
  for (const char* name :
       {"created_at", "valid_from", "expires_at", "revoked_at", "last_used_at"}) {
    if (!row[name].null()) json[name] = FormatTime(row[name].time());
  }
  return json;
}

Result<Json> FindKey(db::Tx& tx, const std::optional<std::string>& ra_id, std::string_view key_id,
                     Time now) {
  const auto row = IsIdentifier(key_id)
                       ? tx.Find(
                             "SELECT * FROM tlog_producer_keys WHERE key_id = $1 AND "
                             "ra_id = coalesce($2, ra_id)",
                             {key_id, ra_id})
                       : std::nullopt;
  if (!row) return NotFound("there is no producer key " + Quote(key_id));
  return KeyJson(*row, now);
}

Status CheckGuest(db::Tx& tx, std::string_view ra_id, std::string_view own_registrar) {
  const auto row = tx.Find("SELECT registrar_id FROM tlog_producers WHERE ra_id = $1", {ra_id});
  if (!row) return Forbidden("ra_id: no operator has bound " + Quote(ra_id) + " to a registrar");
  if ((*row)[0].text() == own_registrar) {
    return Forbidden("ra_id: " + Quote(ra_id) + " is an instance of this registry");
  }
  return {};
}

Status InsertKey(db::Tx& tx, std::string_view ra_id, const NewKey& key, Duration overlap,
                 Time now) {
  if (const auto row = tx.Find("SELECT ra_id, public_key FROM tlog_producer_keys WHERE key_id = $1",
                               {key.key_id})) {
    if ((*row)[0].text() == ra_id && (*row)[1].bytes() == key.key.der()) return {};
    return Conflict("key_id: " + Quote(key.key_id) + " names another key");
  }
  if (tx.Find("SELECT 1 FROM tlog_producer_keys WHERE ra_id = $1 AND public_key = $2 AND "
              "revoked_at IS NOT NULL",
              {ra_id, db::Bytes{key.key.der()}})) {
    return Conflict("public_key_pem: this key has been revoked");
  }
  if (key.rotation_of &&
      tx.Exec("UPDATE tlog_producer_keys SET expires_at = least(expires_at, $3) "
              "WHERE key_id = $1 AND ra_id = $2",
              {key.rotation_of, ra_id, std::max(key.valid_from, now) + overlap}) == 0) {
    return Invalid("metadata.rotation_of: the caller has no key " + Quote(*key.rotation_of));
  }
  tx.Exec(
      "INSERT INTO tlog_producer_keys (key_id, ra_id, public_key, metadata, created_at, "
      "valid_from, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7)",
      {key.key_id, ra_id, db::Bytes{key.key.der()}, key.metadata, now, key.valid_from,
       key.expires_at});
  return {};
}

}  // namespace

Producers::Producers(db::Database& database, Sequencer& sequencer, const Clock& clock,
                     const LogOptions& options)
    : database_(database), sequencer_(sequencer), clock_(clock), options_(options) {}

Status Producers::Bind(const Binding& binding) {
  if (!IsIdentifier(binding.ra_id)) return Invalid(fmt::format("ra_id: {}", kIdentifierRule));
  if (!IsIdentifier(binding.registrar_id)) {
    return Invalid(fmt::format("registrar_id: {}", kIdentifierRule));
  }
  if (EqualsIgnoreCase(binding.registrar_id, options_.registrar_id)) {
    return Conflict("registrar_id: is this registry's own, which only its instances may use");
  }
  return database_.Transact(
      [&](db::Tx& tx) { return BindProducer(tx, binding.ra_id, binding.registrar_id); });
}

Result<std::vector<Binding>> Producers::Bindings() {
  std::vector<Binding> bindings;
  for (const db::Row& row :
       ANS_TRY(database_.Query("SELECT ra_id, registrar_id FROM tlog_producers ORDER BY ra_id"))) {
    bindings.push_back({row[0].text(), row[1].text()});
  }
  return bindings;
}

Result<Json> Producers::Register(std::string_view ra_id, const Json& request) {
  const Fields fields = ANS_TRY(Fields::Of(request));
  if (ANS_TRY(fields.String("ra_id")) != ra_id) {
    return Forbidden("ra_id: must be the caller's, " + Quote(ra_id));
  }
  const Time now = clock_.Now();
  const NewKey key = ANS_TRY(ReadNewKey(fields, now));
  ANS_TRY(sequencer_.ChangeKeys([&](db::Tx& tx, const Keys& /*keys*/) -> Result<Sequencer::Change> {
    ANS_TRY(CheckGuest(tx, ra_id, options_.registrar_id));
    ANS_TRY(InsertKey(tx, ra_id, key, options_.producer_key_overlap, now));
    return {};
  }));
  return Find(std::nullopt, key.key_id);
}

Result<Json> Producers::Find(const std::optional<std::string>& ra_id, std::string_view key_id) {
  return database_.Read([&](db::Tx& tx) { return FindKey(tx, ra_id, key_id, clock_.Now()); });
}

Result<Json> Producers::List(const std::optional<std::string>& ra_id, std::string_view after,
                             std::int64_t limit) {
  if (!after.empty() && !IsIdentifier(after)) return Invalid("cursor: is not one of ours");
  if (ra_id && !IsIdentifier(*ra_id)) return Invalid(fmt::format("ra_id: {}", kIdentifierRule));
  const db::Rows rows =
      ANS_TRY(database_.Query("SELECT * FROM tlog_producer_keys WHERE ra_id = coalesce($1, ra_id) "
                              "AND key_id > $2 ORDER BY key_id LIMIT $3",
                              {ra_id, after, limit + 1}));
  Json keys = Json::array();
  for (const db::Row& row : rows) {
    if (std::ssize(keys) < limit) keys.push_back(ANS_TRY(KeyJson(row, clock_.Now())));
  }
  return Json{{"keys", keys},
              {"next_cursor", std::ssize(rows) > limit ? keys.back()["key_id"] : Json()}};
}

Result<Json> Producers::Revoke(const std::optional<std::string>& ra_id, std::string_view key_id,
                               std::string_view reason) {
  const std::vector<std::string> reasons = {kKeyCompromise, "SUPERSEDED", "CESSATION_OF_OPERATION",
                                            "AFFILIATION_CHANGED", "PRIVILEGE_WITHDRAWN"};
  const std::string code = Upper(reason);
  if (std::ranges::count(reasons, code) == 0) {
    return Invalid("reason: must be one of " + Join(reasons, ", "));
  }
  ANS_TRY(Find(ra_id, key_id));
  // Only within one producer, since anyone can register a stranger's public key.
  for (const db::Row& row : ANS_TRY(database_.Query(
           "SELECT same.key_id FROM tlog_producer_keys named JOIN tlog_producer_keys same "
           "USING (ra_id, public_key) WHERE named.key_id = $1 AND ($2 OR same.key_id = $1) "
           "ORDER BY same.key_id",
           {key_id, code == kKeyCompromise}))) {
    ANS_TRY(RevokeOne(row[0].text(), code));
  }
  return Find(ra_id, key_id);
}

Status Producers::RevokeOne(const std::string& key_id, const std::string& reason) {
  return sequencer_.ChangeKeys([&](db::Tx& tx, const Keys& /*keys*/) -> Result<Sequencer::Change> {
    const auto changed = tx.Find(
        "UPDATE tlog_producer_keys SET revoked_at = coalesce(revoked_at, $2), "
        "revocation_reason = $3 WHERE key_id = $1 AND (revoked_at IS NULL OR "
        "($4 AND revocation_reason <> $3)) RETURNING ra_id",
        {key_id, clock_.Now(), reason, reason == kKeyCompromise});
    if (!changed) return {};
    return Sequencer::Change{
        "producer_key_revoked",
        DumpJson({{"key_id", key_id}, {"ra_id", (*changed)[0].text()}, {"reason", reason}})};
  });
}

}  // namespace ans::tlog
