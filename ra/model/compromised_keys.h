#pragma once
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "ra/model/order.h"

// Keys that were revoked for KEY_COMPROMISE. Such a key is lost to one provider or, by the
// operator's revocation, to all. A key is named by the raw SHA-256 of its SubjectPublicKeyInfo.
namespace ans::ra {

// SQL: when the key of the certificate `c` was lost to the registration `r`, or NULL.
inline constexpr std::string_view kCompromisedAt =
    "(SELECT min(declared_at) FROM ra_compromised_keys k WHERE k.spki_sha256 = sha256(c.spki) "
    "AND k.applied AND k.provider_id IN ('', r.provider_id))";

// SQL: the ids of the registrations whose current certificate, of either kind, is of a lost key.
inline constexpr std::string_view kWithLostKey =
    "(SELECT registration_id FROM ra_key_losses JOIN ra_certificates USING (registration_id) "
    "WHERE sha256(spki) = spki_sha256 AND role = 'current')";

// The code of the error that refuses such a key.
inline constexpr const char* kKeyCompromised = "KEY_COMPROMISED";

// The key of the material's CSR of that kind or, for a server, of the caller's own certificate.
std::optional<certs::PublicKey> KeyOf(const Material& material, CertificateKind kind);

// Refuses a key that is lost to the provider. If it passes, a compromise that is declared before
// `tx` ends waits for that, and so finds whatever `tx` stores with the key.
Status CheckKeyIsSound(db::Tx& tx, std::string_view provider_id, const certs::PublicKey& key);
Status CheckKeysAreSound(db::Tx& tx, std::string_view provider_id, const Material& material);

// A key by its hash. Orders are searched for it only if its SubjectPublicKeyInfo is known too.
struct NamedKey {
  std::string sha256;
  std::string spki;

  auto operator<=>(const NamedKey&) const = default;
};

// Bars the key for one provider, or for all, and lists its users as losses. `source` is the
// registration that was revoked. Returns whether that is news.
bool RecordCompromise(db::Tx& tx, const NamedKey& key,
                      const std::optional<std::string>& provider_id, const std::string& source,
                      Time now);

// What a compromise meant for another registration that used the key.
struct KeyLoss {
  std::string registration_id;
  std::string ans_name;
  dns::Name host;
  std::optional<std::string> effect;  // none until it has been seen to
};
// The pending and live registrations that hold the key or ask for it.
std::vector<KeyLoss> UsersOf(db::Tx& tx, const NamedKey& key,
                             const std::optional<std::string>& provider_id);
std::vector<KeyLoss> LossesOf(db::Tx& tx, const std::vector<std::string>& keys,
                              const std::optional<std::string>& provider_id);
std::vector<KeyLoss> OpenLosses(db::Tx& tx, int limit);
std::vector<std::string> KeysOfOpenLosses(db::Tx& tx, const std::string& registration_id);
// An empty `effect` says that the registration no longer used the key.
void CloseLoss(db::Tx& tx, std::string_view key, const std::string& registration_id,
               std::string_view effect);

}  // namespace ans::ra
