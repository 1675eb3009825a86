#pragma once
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/db/database.h"
#include "certs/certificate.h"

namespace ans::ca {

// A root or an intermediate.
struct Issuer {
  std::string id;
  certs::Certificate certificate;
  std::optional<std::string> parent_id;
  std::optional<std::string> key_id;  // none if someone else holds the key
  std::optional<certs::Certificate> cross_certificate;
  std::optional<std::string> cross_issuer_id;
  std::optional<Time> revoked_at;

  static std::string IdOf(const certs::Certificate& certificate);
  [[nodiscard]] bool is_root() const { return !parent_id; }
  // The subject's DER.
  [[nodiscard]] std::string name() const;
  [[nodiscard]] std::optional<int> path_length() const;
};

enum class Phase : std::uint8_t { kStable, kStarted, kSwitched };
std::string_view PhaseName(Phase phase);

// Every issuer that there has been, and which of them are at work.
struct Hierarchy {
  std::string version;
  std::vector<Issuer> issuers;  // oldest first
  std::string active_id;
  std::optional<std::string> next_id;
  std::optional<std::string> previous_id;
  Time phase_since;
  std::optional<std::string> csr_key_id;
  std::string bundle_key_id;
  std::string bundle_keys = "[]";  // JSON, see ca/bundle/bundle.h

  [[nodiscard]] Phase phase() const;
  // Null if there is none. Every other method takes the id of an issuer that exists.
  [[nodiscard]] const Issuer* Find(std::string_view id) const;
  [[nodiscard]] const Issuer& Get(std::string_view id) const { return *Find(id); }
  // The issuer, its parent, and so on to the root.
  [[nodiscard]] std::vector<const Issuer*> Path(std::string_view id) const;
  [[nodiscard]] const Issuer& RootOf(std::string_view id) const { return *Path(id).back(); }
  // The ids of the issuer and of all that descend from it.
  [[nodiscard]] std::vector<std::string> Family(std::string_view id) const;

  // The roots of the active, next and previous issuers.
  [[nodiscard]] std::vector<const Issuer*> TrustedRoots() const;
  [[nodiscard]] bool Trusts(const Issuer& root) const;
  // The earliest expiry on the issuer's path.
  [[nodiscard]] Time Expiry(std::string_view id) const;
  // Whether we hold its key, and it is neither revoked nor expired.
  [[nodiscard]] bool CanSign(std::string_view id, Time now) const;
  // The same, and every path length allows one more intermediate.
  [[nodiscard]] bool CanSignIntermediate(std::string_view id, Time now) const;
  // The PEM text that follows a certificate of this issuer.
  [[nodiscard]] std::string ChainPem(std::string_view id, Time now) const;
};

// Keeps the stored hierarchy parsed. Thread-safe.
class HierarchyStore {
 public:
  // As `tx` sees it now. kUnavailable before the first Save.
  Result<std::shared_ptr<const Hierarchy>> Read(db::Tx& tx);

  // Until `tx` ends, no change begins or is under way. Any number of transactions may hold this.
  static void LockAgainstChange(db::Tx& tx);
  static void LockForChange(db::Tx& tx);
  static bool Exists(db::Tx& tx);
  // Needs LockForChange.
  static void Save(db::Tx& tx, const Hierarchy& hierarchy);

 private:
  std::mutex mutex_;
  std::shared_ptr<const Hierarchy> parsed_;
};

}  // namespace ans::ca
