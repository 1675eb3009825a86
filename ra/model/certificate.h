#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "certs/chain.h"
#include "dns/record.h"

namespace ans::ra {

enum class CertificateKind : std::uint8_t { kIdentity, kServer };

enum class Role : std::uint8_t {
  kNext,  // a new server certificate whose TLSA records are on their way
  kCurrent,
  kPrevious,  // replaced, but good until the overlap ends
  kRetired,
};

// A certificate as one registration holds it.
struct HeldCertificate {
  std::string registration_id;
  std::string order_id;
  CertificateKind kind = CertificateKind::kIdentity;
  Role role = Role::kCurrent;
  std::string fingerprint;  // raw SHA-256
  std::string serial;
  std::string der;
  std::string spki;
  std::string chain;  // PEM
  Time not_before;
  Time not_after;
  Time renew_after;
  bool ordered = false;  // by us, from the ACME CA
  bool delivered = false;
  std::optional<Time> usable_at;   // when every cache has its TLSA records
  std::optional<Time> good_until;  // the end of the overlap
  std::vector<dns::Record> records_seen;
  // Since when its key is known to be compromised. It is read with the certificate, not stored.
  std::optional<Time> compromised_at;
  std::string ordered_from;  // the ACME CA's directory URL, if known; read in the same way

  static HeldCertificate Of(CertificateKind kind, const certs::Chain& chain);
  // Of a row that has the columns of ra_certificates, compromised_at and ordered_from.
  static HeldCertificate FromRow(const db::Row& row);
  // The same server certificate, for another version of the host.
  [[nodiscard]] HeldCertificate SharedWith(std::string other_registration_id) const;
};

std::string_view KindName(CertificateKind kind);

// Adds it, or stores what has changed. `renew_after` is stored only when adding.
void SaveCertificate(db::Tx& tx, const HeldCertificate& certificate);

}  // namespace ans::ra
