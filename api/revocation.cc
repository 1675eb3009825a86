#include "api/revocation.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/strings.h"
#include "ra/model/reasons.h"

namespace ans::api {

Result<ra::KeyKinds> ReadCompromisedKeys(const Fields& body, const ra::Cause& cause,
                                         std::string_view member) {
  if (!body.Has(member)) return ra::BothKeys();
  if (cause.code != ra::kKeyCompromise) {
    return body.Refuse(member, "goes only with the reason KEY_COMPROMISE");
  }
  ra::KeyKinds kinds;
  for (const std::string& word : ANS_TRY(body.Strings(member))) {
    const bool server = EqualsIgnoreCase(word, "server");
    if (!server && !EqualsIgnoreCase(word, "identity")) {
      return body.Refuse(member, Quote(word) + " is neither identity nor server");
    }
    kinds.insert(server ? ra::CertificateKind::kServer : ra::CertificateKind::kIdentity);
  }
  if (kinds.empty()) return body.Refuse(member, "must name identity, server or both");
  return kinds;
}

Json CompromisedKeysView(const ra::Compromise& compromise) {
  Json keys = Json::array();
  for (const auto& [kind, key] : compromise.keys) {
    keys.push_back({{"kind", ra::KindName(kind)}, {"spki_sha256", FormatDigest(key)}});
  }
  return keys;
}

Json AffectedView(const ra::Compromise& compromise) {
  Json affected = Json::array();
  for (const ra::KeyLoss& loss : compromise.affected) {
    affected.push_back({{"registration_id", loss.registration_id},
                        {"ans_name", loss.ans_name},
                        {"effect", loss.effect.value_or("under_way")}});
  }
  return affected;
}

}  // namespace ans::api
