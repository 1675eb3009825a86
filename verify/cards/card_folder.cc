#include "verify/cards/card_folder.h"

#include <fmt/format.h>

#include <tuple>

#include "base/json/fields.h"
#include "base/os/file.h"
#include "certs/platform/documents.h"

namespace ans::verify {
namespace {

namespace fs = std::filesystem;

constexpr const char* kCertifiedFile = "certified.json";
constexpr const char* kPlatformKeysFile = "platform-keys.json";
// Bounds how long a revoked key is still believed.
constexpr Duration kPlatformKeysLifetime = 1h;

struct CachedKeys {
  certs::KeySet keys;
  Time fetched_at;
};

Result<Json> ReadKept(const fs::path& file) {
  return In(file.string(), ParseJson(ANS_TRY(ReadTextFile(file))));
}

Result<CachedKeys> ReadCachedKeys(const fs::path& folder) {
  const Json json = ANS_TRY(ReadKept(folder / kPlatformKeysFile));
  const Time at = ANS_TRY(ANS_TRY(Fields::Of(json, kPlatformKeysFile)).Timestamp("fetched_at"));
  return CachedKeys{ANS_TRY(In(kPlatformKeysFile, certs::ParsePlatformKeys(json))), at};
}

Result<certs::KeySet> RefreshKeys(const fs::path& folder, const FetchPlatformKeys& fetch,
                                  Time now) {
  certs::KeySet keys = ANS_TRY(In("platform keys", certs::ParsePlatformKeys(ANS_TRY(fetch()))));
  Json json = certs::FormatPlatformKeys(keys);
  json["fetched_at"] = FormatTime(now);
  ANS_TRY(WriteFileLike(folder / kPlatformKeysFile, folder / kPlatformKeysFile,
                        DumpJson(json, 2) + "\n"));
  return keys;
}

Result<certs::CertTerms> CheckOwnDocument(const Json& document, const std::string& kind,
                                          const certs::KeySet& keys, const std::string& agent_id) {
  certs::CertTerms terms = ANS_TRY(In(kind, certs::VerifyCertified(keys, document)));
  const Json expected = {{"kind", kind}, {"schema_version", 1}, {"agent_ref", agent_id}};
  for (const auto& [name, value] : expected.get_ref<const Json::object_t&>()) {
    if (document.value(name, Json()) != value) {
      return Fail(ErrorKind::kInvalid, "WRONG_DOCUMENT",
                  fmt::format("{}: its {} is not {}", kind, name, DumpJson(value)));
    }
  }
  return terms;
}

// All but the dates.
Result<CertifiedCard> CheckPair(const Json& card, const Json& bundle, const certs::KeySet& keys,
                                const std::string& agent_id) {
  const certs::CertTerms of_card = ANS_TRY(CheckOwnDocument(card, "agent_card", keys, agent_id));
  const certs::CertTerms of_bundle =
      ANS_TRY(CheckOwnDocument(bundle, "prompt_bundle", keys, agent_id));
  if (bundle.value("card_hash", Json()) != certs::CertifiedHash(card)) {
    return Fail(ErrorKind::kInvalid, "BUNDLE_MISMATCH",
                "prompt_bundle: was compiled from another card");
  }
  const std::int64_t version = ANS_TRY(ANS_TRY(Fields::Of(card)).Int("card_version"));
  return CertifiedCard{card, bundle, version, of_card.issued_at,
                       std::min(of_card.expires_at, of_bundle.expires_at)};
}

Result<CertifiedCard> ReadPair(const fs::path& folder, const certs::KeySet& keys,
                               const std::string& agent_id) {
  const Json json = ANS_TRY(ReadKept(folder / kCertifiedFile));
  const Fields kept = ANS_TRY(Fields::Of(json, kCertifiedFile));
  const Fields card = ANS_TRY(kept.Object("card"));
  const Fields bundle = ANS_TRY(kept.Object("bundle"));
  return CheckPair(card.json(), bundle.json(), keys, agent_id);
}

Result<CertifiedCard> Unexpired(CertifiedCard pair, Time now) {
  if (now < pair.expires_at) return pair;
  return Fail(ErrorKind::kInvalid, "CARD_EXPIRED",
              "the card or its bundle expired at " + FormatTime(pair.expires_at));
}

}  // namespace

Result<CertifiedCard> CardFolder::Load(Time now) const {
  auto kept = [&]() -> Result<CertifiedCard> {
    const CachedKeys cached = ANS_TRY(ReadCachedKeys(path_));
    return Unexpired(ANS_TRY(ReadPair(path_, cached.keys, agent_id_)), now);
  }();
  if (kept) return kept;
  return Fail(ErrorKind::kNotFound, "NO_CERTIFIED_CARD",
              "the agent has no good card and must not start: " + kept.error().message);
}

Result<CertifiedCard> CardFolder::Update(const Json& card, const Json& bundle,
                                         const FetchPlatformKeys& fetch_keys, Time now) const {
  const Descriptor lock = ANS_TRY(LockFile(path_ / ".certified.lock", 60s));
  auto [keys, fetched_at] = ReadCachedKeys(path_).value_or(CachedKeys());
  auto offered = CheckPair(card, bundle, keys, agent_id_);
  const bool unknown = !offered && offered.error().code == "UNKNOWN_KEY";
  if (unknown || std::chrono::abs(now - fetched_at) > kPlatformKeysLifetime) {
    keys = ANS_TRY(RefreshKeys(path_, fetch_keys, now));
    offered = CheckPair(card, bundle, keys, agent_id_);
  }
  CertifiedCard fresh = ANS_TRY(Unexpired(ANS_TRY(std::move(offered)), now));

  // An expired card still sets the floor. One under a revoked key does not: a thief of that key
  // could have given it any version.
  const auto kept = ReadPair(path_, keys, agent_id_);
  if (kept && std::tie(fresh.version, fresh.issued_at) < std::tie(kept->version, kept->issued_at)) {
    return Fail(
        ErrorKind::kInvalid, "OLDER_CARD",
        fmt::format("version {} of {} is older than version {} of {}", fresh.version,
                    FormatTime(fresh.issued_at), kept->version, FormatTime(kept->issued_at)));
  }
  ANS_TRY(WriteFileLike(path_ / kCertifiedFile, path_ / kCertifiedFile,
                        DumpJson({{"card", card}, {"bundle", bundle}}, 2) + "\n"));
  return fresh;
}

}  // namespace ans::verify
