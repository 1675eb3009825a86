#include "base/digest.h"
#include "base/text/encoding.h"
#include "certs/chain.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/transaction.h"
#include "ra/operations/operations.h"

namespace ans::ra {
namespace {

// A UUID of version 8 (RFC 9562), so that a repeat finds its order.
std::string OrderIdFor(const Registration& registration, const std::string& idempotency_key) {
  std::string id = Hex(Sha256(registration.id + idempotency_key)).substr(0, 36);
  id[8] = id[13] = id[18] = id[23] = '-';
  id[14] = id[19] = '8';
  return id;
}

// A request that finds its renewal under way gets no order of its own, only this in the history.
constexpr const char* kJoined = "renewal_joined";

// The order that served the request whose own would have had this id.
std::optional<Order> FindOrderOf(db::Tx& tx, const Registration& registration,
                                 const std::string& id) {
  const auto row = tx.Find(
      "SELECT id::text FROM ra_orders WHERE id = $1 UNION ALL SELECT split_part(detail, ' ', 2) "
      "FROM ra_history WHERE registration_id = $2 AND event = $3 "
      "AND split_part(detail, ' ', 1) = $1::uuid::text",
      {id, registration.id, kJoined});
  if (!row) return std::nullopt;
  return LoadOrder(tx, (*row)[0].text());
}

// Any live version may replace a server certificate whose key it has lost, but no more than that.
Status CheckMayRenew(const Registration& registration, const Material& material) {
  if (statemachine::Apply(registration.state, Event::kRenewed)) return {};
  if (!registration.live() || !registration.Current(CertificateKind::kServer)->compromised_at) {
    return WrongState(registration, "renew");
  }
  if (material.identity_csr.empty()) return {};
  return WrongState(registration, "renew more than the server certificate");
}

Status PlaceRenewal(Transaction& change, Registration& registration, Order order,
                    bool keyed = false) {
  ANS_TRY(CheckMayRenew(registration, order.material));
  ANS_TRY(CheckKeysAreSound(change.tx, registration.provider_id, order.material));
  Order last = NewestOrder(change.tx, registration.id);
  if (last.renewal && last.stage < Stage::kDone && last.material == order.material) {
    if (keyed) change.Note(registration, kJoined, order.id + " " + last.id);
    return {};
  }
  if (!order.material.server_chain.empty()) {
    const certs::Chain own = ANS_TRY(certs::ParseChain(order.material.server_chain));
    if (registration.Current(CertificateKind::kServer)->der == own[0].der()) {
      return Conflict("server_certificate: is the one in use already");
    }
  }
  if (last.open()) {
    ANS_TRY(change.Abandon(registration, last, {"REPLACED", "another renewal was asked for"}));
  }
  order.renewal = true;
  SaveOrder(change.tx, order);
  change.Note(registration, "renewal_requested", order.id);
  change.Save(registration);
  change.Enqueue(job::kOrder, order.id);
  change.Enqueue(job::kTimer, registration.id, change.now + change.context.options.deadline);
  return {};
}

}  // namespace

Status Renew(const Context& context, const Caller& caller, const Registration& which,
             const Material& material, const std::optional<std::string>& idempotency_key) {
  const auto renew = [&](Transaction& change, Registration& registration) -> Status {
    Order order = Order::New(registration.id, material, change.now);
    if (idempotency_key) {
      order.id = OrderIdFor(registration, *idempotency_key);
      if (const auto earlier = FindOrderOf(change.tx, registration, order.id)) {
        if (earlier->material == material) return {};
        return Fail(ErrorKind::kConflict, "IDEMPOTENCY_KEY_REUSED",
                    "Idempotency-Key: was used before for a different renewal");
      }
    }
    return PlaceRenewal(change, registration, std::move(order), idempotency_key.has_value());
  };
  return Change(context, which, caller.text(), renew);
}

Status RenewOne(const Context& context, const Caller& caller, const Registration& which,
                const Material& material) {
  const auto renew = [&](Transaction& change, Registration& registration) -> Status {
    const Order last = NewestOrder(change.tx, registration.id);
    const Material open = last.renewal && last.open() ? last.material : Material();
    Material both = material.identity_csr.empty() ? material : open;
    both.identity_csr = material.identity_csr.empty() ? open.identity_csr : material.identity_csr;
    if (!material.identity_csr.empty()) both.identity_field = material.identity_field;
    return PlaceRenewal(change, registration,
                        Order::New(registration.id, std::move(both), change.now));
  };
  return Change(context, which, caller.text(), renew);
}

Status CancelRenewal(const Context& context, const Caller& caller, const Registration& which) {
  return Change(
      context, which, caller.text(),
      [&](Transaction& change, Registration& registration) -> Status {
        Order order = NewestOrder(change.tx, registration.id);
        if (!order.renewal || !order.open()) {
          return WrongState(registration, "cancel a renewal, as none is under way");
        }
        ANS_TRY(change.Abandon(registration, order, {"CANCELLED", "the renewal was cancelled"}));
        change.Save(registration);
        return {};
      });
}

}  // namespace ans::ra
