#include "certs/chain.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/transaction.h"
#include "ra/operations/operations.h"

namespace ans::ra {

Status Renew(const Context& context, const Caller& caller, const Registration& which,
             const Material& material) {
  std::string own_certificate;
  if (!material.server_chain.empty()) {
    own_certificate = ANS_TRY(certs::ParseChain(material.server_chain))[0].der();
  }
  return Change(
      context, which, caller.text(),
      [&](Transaction& change, Registration& registration) -> Status {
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
        Order order = Order::New(registration.id, material, change.now);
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
