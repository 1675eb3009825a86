#include "ra/model/usage.h"

#include <fmt/format.h>

#include "acme/client.h"
#include "ra/model/compromised_keys.h"

namespace ans::ra {

Usage UsageOf(db::Tx& tx, std::string_view fingerprint) {
  Usage usage;
  // A caller's own copy counts from when it has proved the domain. Any sooner, and a stranger
  // could keep a certificate alive by asking to register with it.
  const std::string sql = fmt::format(R"(
      SELECT der, ordered, role = 'retired', state IN ('REVOKED', 'EXPIRED', 'FAILED'),
             EXISTS (SELECT FROM ra_registrations other, LATERAL (
                       SELECT * FROM ra_orders WHERE registration_id = other.id OFFSET 0) o
                     WHERE other.fqdn = r.fqdn AND other.taken AND stage = 'issuing'
                       AND split_part(server_chain, '-----END', 1) = split_part(chain, '-----END', 1)),
             {} IS NOT NULL
      FROM ra_certificates c JOIN ra_registrations r ON id = registration_id WHERE fingerprint = $1)",
                                      kCompromisedAt);
  for (const db::Row& row : tx.Query(sql, {db::Bytes{fingerprint}})) {
    usage.der = row[0].bytes();
    usage.ordered |= row[1].boolean();
    usage.replaced |= row[2].boolean();
    usage.compromised |= row[5].boolean();
    usage.in_use |=
        (!row[2].boolean() && !row[3].boolean() && !row[5].boolean()) || row[4].boolean();
  }
  return usage;
}

Status CheckNotReleased(db::Tx& tx, std::string_view fingerprint) {
  const Usage usage = UsageOf(tx, fingerprint);
  if (!usage.ordered || usage.in_use) return {};
  return Invalid("the registry ordered this certificate, and revoked it when its last user went");
}

bool IsOfFormerCa(const acme::Client& cas, const HeldCertificate& certificate) {
  return !certificate.ordered_from.empty() && !cas.Lists(certificate.ordered_from);
}

const HeldCertificate* Inheritable(const Registration& heir, const std::vector<Registration>& host,
                                   Time now, const acme::Client* cas) {
  const HeldCertificate* best = nullptr;
  std::pair<bool, Version> best_rank;
  for (const Registration& version : host) {
    const HeldCertificate* certificate = version.Current(CertificateKind::kServer);
    if (!version.live() || version.provider_id != heir.provider_id ||
        certificate->not_after <= now || certificate->compromised_at ||
        (cas != nullptr && IsOfFormerCa(*cas, *certificate))) {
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
