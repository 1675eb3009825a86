#include "ra/model/order.h"

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/random.h"
#include "base/text/encoding.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

constexpr std::array<std::string_view, 6> kStages{"proving", "issuing", "publishing",
                                                  "sealing", "done",    "failed"};

Order OrderOf(const db::Row& row) {
  return {
      .id = row["id"].text(),
      .registration_id = row["registration_id"].text(),
      .renewal = row["renewal"].boolean(),
      .stage =
          static_cast<Stage>(std::ranges::find(kStages, row["stage"].text()) - kStages.begin()),
      .token = row["token"].text(),
      .material = {row["identity_csr"].bytes(), row["server_csr"].bytes(),
                   row["server_chain"].text()},
      .challenges = RecordsFromJson(row["challenges"].json()),
      .failure = {row["failure_code"].text(), row["failure_message"].text()},
      .created_at = row["created_at"].time(),
      .may_order = row["may_order"].boolean(),
      .identity_first = row["identity_first"].boolean(),
      .limited_until = row["limited_until"].optional_time(),
      .excused = Duration(row["excused_us"].integer()),
  };
}

}  // namespace

Order Order::New(std::string registration_id, Material material, Time now) {
  return {.id = NewUuid(),
          .registration_id = std::move(registration_id),
          .token = "ans-" + Base64Url(RandomBytes(24)),
          .material = std::move(material),
          .created_at = now};
}

const HeldCertificate* IdentityFrom(const Registration& registration, const Order& order) {
  for (const HeldCertificate& held : registration.certificates) {
    if (held.kind == CertificateKind::kIdentity && held.order_id == order.id) return &held;
  }
  return nullptr;
}

bool AwaitsIdentity(const Registration& registration, const Order& order) {
  return !order.material.identity_csr.empty() && IdentityFrom(registration, order) == nullptr;
}

Order LoadOrder(db::Tx& tx, std::string_view id) {
  return OrderOf(tx.One("SELECT * FROM ra_orders WHERE id = $1", {id}));
}

Order NewestOrder(db::Tx& tx, const std::string& registration_id) {
  return OrderOf(
      tx.One("SELECT * FROM ra_orders WHERE registration_id = $1 ORDER BY position DESC LIMIT 1",
             {registration_id}));
}

void SaveOrder(db::Tx& tx, const Order& order) {
  tx.Send(
      "INSERT INTO ra_orders (id, stage, identity_csr, challenges, failure_code, failure_message, "
      "registration_id, renewal, token, server_csr, server_chain, created_at) "
      "VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12) "
      "ON CONFLICT (id) DO UPDATE SET stage = $2, identity_csr = $3, challenges = $4, "
      "failure_code = $5, failure_message = $6, token = $9, identity_first = $13, "
      "limited_until = $14, excused_us = $15",
      {order.id, kStages.at(static_cast<std::size_t>(order.stage)),
       db::Bytes{order.material.identity_csr}, DumpJson(RecordsToJson(order.challenges)),
       order.failure.code, order.failure.message, order.registration_id, order.renewal, order.token,
       db::Bytes{order.material.server_csr}, order.material.server_chain, order.created_at,
       order.identity_first, order.limited_until, order.excused.count()});
}

}  // namespace ans::ra
