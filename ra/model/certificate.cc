#include "ra/model/certificate.h"

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "ra/model/stored.h"

namespace ans::ra {
namespace {

constexpr std::array<std::string_view, 4> kRoles{"next", "current", "previous", "retired"};

}  // namespace

HeldCertificate HeldCertificate::FromRow(const db::Row& row) {
  return {
      .registration_id = row["registration_id"].text(),
      .order_id = row["order_id"].text(),
      .kind =
          row["kind"].text() == "server" ? CertificateKind::kServer : CertificateKind::kIdentity,
      .role = static_cast<Role>(std::ranges::find(kRoles, row["role"].text()) - kRoles.begin()),
      .fingerprint = row["fingerprint"].bytes(),
      .serial = row["serial"].text(),
      .der = row["der"].bytes(),
      .spki = row["spki"].bytes(),
      .chain = row["chain"].text(),
      .not_before = row["not_before"].time(),
      .not_after = row["not_after"].time(),
      .renew_after = row["renew_after"].time(),
      .ordered = row["ordered"].boolean(),
      .delivered = row["delivered"].boolean(),
      .usable_at = row["usable_at"].optional_time(),
      .good_until = row["good_until"].optional_time(),
      .records_seen = RecordsFromJson(row["records_seen"].json()),
      .compromised_at = row["compromised_at"].optional_time(),
      .ordered_from = row["ordered_from"].optional_text().value_or(""),
  };
}

HeldCertificate HeldCertificate::Of(CertificateKind kind, const certs::Chain& chain) {
  const certs::Certificate& leaf = chain.front();
  return {.kind = kind,
          .fingerprint = leaf.fingerprint(),
          .serial = leaf.serial(),
          .der = leaf.der(),
          .spki = leaf.public_key().der(),
          .chain = certs::ChainPem(chain),
          .not_before = leaf.not_before(),
          .not_after = leaf.not_after(),
          .renew_after = leaf.not_after() - (leaf.not_after() - leaf.not_before()) / 3};
}

HeldCertificate HeldCertificate::SharedWith(std::string other_registration_id) const {
  HeldCertificate shared = *this;
  shared.registration_id = std::move(other_registration_id);
  shared.delivered = false;
  shared.usable_at.reset();  // the other version may have other ports
  shared.records_seen.clear();
  return shared;
}

std::string_view KindName(CertificateKind kind) {
  return kind == CertificateKind::kServer ? "server" : "identity";
}

void SaveCertificate(db::Tx& tx, const HeldCertificate& certificate) {
  const HeldCertificate& c = certificate;
  tx.Send(
      "INSERT INTO ra_certificates (registration_id, fingerprint, order_id, role, delivered, "
      "usable_at, good_until, records_seen, kind, serial, der, spki, chain, not_before, not_after, "
      "renew_after, ordered) "
      "VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17) "
      "ON CONFLICT (registration_id, fingerprint) DO UPDATE SET order_id = $3, role = $4, "
      "delivered = $5, usable_at = $6, good_until = $7, records_seen = $8 "
      "WHERE NOT (ra_certificates.role = 'current' AND $4 = 'next')",
      {c.registration_id, db::Bytes{c.fingerprint}, c.order_id,
       kRoles.at(static_cast<std::size_t>(c.role)), c.delivered, c.usable_at, c.good_until,
       DumpJson(RecordsToJson(c.records_seen)), KindName(c.kind), c.serial, db::Bytes{c.der},
       db::Bytes{c.spki}, c.chain, c.not_before, c.not_after, c.renew_after, c.ordered});
}

}  // namespace ans::ra
