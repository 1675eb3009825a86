#include "ca/bundle/bundle.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <utility>

#include "base/digest.h"
#include "base/text/strings.h"
#include "certs/jws.h"

namespace ans::ca {
namespace {

constexpr std::string_view kFormat = "ans-trust-bundle/1";

struct BundleKey {
  certs::PublicKey key;
  Fields entry;
};

// What an endorsement signs.
Json Statement(std::size_t index, const certs::PublicKey& key) {
  return {{"format", "ans-trust-bundle-key/1"}, {"index", index}, {"key", key.jwk()}};
}

Result<std::vector<BundleKey>> ReadKeys(const Fields& data) {
  std::vector<BundleKey> keys;
  const std::vector<Fields> entries = ANS_TRY(data.Objects("keys"));
  for (const Fields& entry : entries) {
    const Fields jwk = ANS_TRY(entry.Object("key"));
    keys.push_back({ANS_TRY(In(entry.Path("key"), certs::PublicKey::FromJwk(jwk.json()))), entry});
  }
  if (keys.empty()) return data.Refuse("keys", "is empty");
  return keys;
}

Status CheckEndorsement(const certs::PublicKey& endorser, const std::vector<BundleKey>& keys,
                        std::size_t index, std::string_view member) {
  const auto& [key, entry] = keys[index];
  const std::string jws = ANS_TRY(entry.String(member));
  ANS_TRY(In(entry.Path(member), certs::VerifyDetached(endorser, jws, Statement(index, key))));
  return {};
}

// The index of the newest key that `pin` vouches for.
Result<std::size_t> FindPinned(const std::vector<BundleKey>& keys, std::string_view pin) {
  for (std::size_t index = keys.size(); index-- > 0;) {
    const auto& [key, entry] = keys[index];
    if (key.sha256() == pin) return index;
    if (!entry.Has("root")) continue;
    const std::string pem = ANS_TRY(entry.String("root"));
    const auto root = ANS_TRY(In(entry.Path("root"), certs::Certificate::Parse(pem)));
    if (root.fingerprint() != pin) continue;
    ANS_TRY(CheckEndorsement(root.public_key(), keys, index, "root_signature"));
    return index;
  }
  return Fail(ErrorKind::kInvalid, "PIN_MISMATCH",
              fmt::format("no root or bundle key that vouches for this bundle has the fingerprint "
                          "{}; the registry's operator can tell you its pin",
                          FormatDigest(pin)));
}

// Follows the line from a key that is trusted to the bundle's own signature.
Result<TrustBundle> VerifyFrom(const Json& document, const std::vector<BundleKey>& keys,
                               std::size_t trusted, Time now) {
  for (std::size_t index = trusted + 1; index < keys.size(); ++index) {
    ANS_TRY(CheckEndorsement(keys[index - 1].key, keys, index, "previous_key_signature"));
  }
  ANS_TRY(In("signature", certs::VerifyObject(keys.back().key, document)));
  const Fields data = ANS_TRY(DataOf(document));
  const Edition edition = ANS_TRY(ReadEdition(data, kFormat));
  ANS_TRY(CheckUnexpired(edition, now));
  return TrustBundle{edition, ANS_TRY(ReadRoots(data))};
}

}  // namespace

Result<std::string> ParsePin(std::string_view text) {
  if (auto digest = ParseDigest(Trim(text))) return digest;
  std::string hex(Trim(text.substr(text.find('=') + 1)));
  std::erase(hex, ':');
  if (auto digest = ParseDigest("sha256:" + hex)) return digest;
  return Invalid("pin: " + Quote(text) + " is not a SHA-256 fingerprint");
}

Result<TrustBundle> VerifyFirstBundle(std::string_view file, std::string_view pin, Time now) {
  const std::string fingerprint = ANS_TRY(ParsePin(pin));
  const Json document = ANS_TRY(ParseSigned(file));
  const std::vector<BundleKey> keys = ANS_TRY(ReadKeys(ANS_TRY(DataOf(document))));
  return VerifyFrom(document, keys, ANS_TRY(FindPinned(keys, fingerprint)), now);
}

Result<TrustBundle> VerifyNextBundle(std::string_view file, std::string_view held, Time now) {
  const Json held_document = ANS_TRY(In("the bundle held", ParseSigned(held)));
  const Fields held_data = ANS_TRY(In("the bundle held", DataOf(held_document)));
  const std::vector<BundleKey> held_keys = ANS_TRY(In("the bundle held", ReadKeys(held_data)));
  const Json document = ANS_TRY(ParseSigned(file));
  const Fields data = ANS_TRY(DataOf(document));
  const std::vector<BundleKey> keys = ANS_TRY(ReadKeys(data));

  const std::size_t trusted = held_keys.size() - 1;
  if (keys.size() <= trusted) {
    return Fail(ErrorKind::kInvalid, "ROLLBACK",
                "the bundle is signed by a key older than that of the bundle held");
  }
  if (keys[trusted].key != held_keys.back().key) {
    return Fail(ErrorKind::kInvalid, "PIN_MISMATCH",
                "the bundle's keys do not lead on from the key of the bundle held");
  }
  TrustBundle bundle = ANS_TRY(VerifyFrom(document, keys, trusted, now));
  // A newer key outranks any number, so that a thief of the old key cannot use the numbers up.
  if (keys.size() == held_keys.size()) ANS_TRY(CheckNoRollback(data, held_data));
  return bundle;
}

Status AppendBundleKey(Json& keys, const certs::PublicKey& key, const certs::Signer* previous,
                       const EndorsingRoot* root) {
  const Json statement = Statement(keys.size(), key);
  Json entry = {{"key", key.jwk()}};
  if (previous != nullptr) {
    entry["previous_key_signature"] = ANS_TRY(certs::SignDetached(*previous, {}, statement));
  }
  if (root != nullptr) {
    entry["root"] = root->certificate.pem();
    entry["root_signature"] = ANS_TRY(certs::SignDetached(root->signer, {}, statement));
  }
  keys.push_back(std::move(entry));
  return {};
}

Result<std::string> SignBundle(const certs::Signer& signer, const TrustBundle& bundle,
                               const Json& keys) {
  Json data = EditionJson(kFormat, bundle.edition);
  data["roots"] = RootsJson(bundle.roots);
  data["keys"] = keys;
  const certs::JwsHeader header{.kid = signer.public_key().short_id()};
  return DumpJson(ANS_TRY(certs::SignObject(signer, header, std::move(data))), 2) + "\n";
}

}  // namespace ans::ca
