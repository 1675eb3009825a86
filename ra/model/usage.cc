#include "ra/model/usage.h"

namespace ans::ra {

Usage UsageOf(db::Tx& tx, std::string_view fingerprint) {
  Usage usage;
  for (const db::Row& row :
       tx.Query("SELECT der, ordered, role = 'retired', state IN ('REVOKED', 'EXPIRED', 'FAILED') "
                "FROM ra_certificates JOIN ra_registrations ON id = registration_id "
                "WHERE fingerprint = $1",
                {db::Bytes{fingerprint}})) {
    usage.der = row[0].bytes();
    usage.ordered |= row[1].boolean();
    usage.replaced |= row[2].boolean();
    usage.in_use |= !row[2].boolean() && !row[3].boolean();
  }
  return usage;
}

const HeldCertificate* Inheritable(const Registration& heir, const std::vector<Registration>& host,
                                   Time now) {
  const HeldCertificate* best = nullptr;
  std::pair<bool, Version> best_rank;
  for (const Registration& version : host) {
    const HeldCertificate* certificate = version.Current(CertificateKind::kServer);
    if (!version.live() || version.provider_id != heir.provider_id ||
        certificate->not_after <= now) {
      continue;
    }
    const std::pair rank(version.profile.channel == heir.profile.channel, version.version);
    if (best == nullptr || rank > best_rank) {
      best = certificate;
      best_rank = rank;
    }
  }
  return best;
}

}  // namespace ans::ra
