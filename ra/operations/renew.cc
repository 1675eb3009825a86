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

}  // namespace

Status Renew(const Context& context, const Caller& caller, const Registration& which,
             const Material& material, const std::optional<std::string>& idempotency_key) {
  std::string own_certificate;
  if (!material.server_chain.empty()) {
    own_certificate = ANS_TRY(certs::ParseChain(material.server_chain))[0].der();
  }
  return Change(
      context, which, caller.text(),
      [&](Transaction& change, Registration& registration) -> Status {
        Order order = Order::New(registration.id, material, change.now);
        if (idempotency_key) {
          order.id = OrderIdFor(registration, *idempotency_key);
          if (change.tx.Find("SELECT FROM ra_orders WHERE id = $1", {order.id})) {
            if (LoadOrder(change.tx, order.id).material == material) return {};
            return Fail(ErrorKind::kConflict, "IDEMPOTENCY_KEY_REUSED",
                        "Idempotency-Key: was used before for a different renewal");
          }
        }
        if (!statemachine::Apply(registration.state, Event::kRenewed)) {
          return WrongState(registration, "renew");
        }
        Order last = NewestOrder(change.tx, registration.id);
        if (last.renewal && last.stage < Stage::kDone && last.material == material) return {};
        if (registration.Current(CertificateKind::kServer)->der == own_certificate) {
          return Conflict("server_certificate: is the one in use already");
        }
        if (last.open()) {
          ANS_TRY(
              change.Abandon(registration, last, {"REPLACED", "another renewal was asked for"}));
        }
        order.renewal = true;
        SaveOrder(change.tx, order);
        change.Note(registration, "renewal_requested", order.id);
        change.Save(registration);
        change.Enqueue(job::kOrder, order.id);
        change.Enqueue(job::kTimer, registration.id, change.now + context.options.deadline);
        return {};
      });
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
