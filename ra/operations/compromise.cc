#include "ra/operations/compromise.h"

#include <algorithm>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "ra/lifecycle/jobs.h"
#include "ra/model/changes.h"
#include "ra/model/reasons.h"
#include "ra/operations/operations.h"

namespace ans::ra {
namespace {

// One transaction each, since a key may be shared by more hosts than one can lock.
constexpr int kLossesInARun = 200;

constexpr const char* kSharedIdentityKey = "its identity key was revoked with another agent";

// Those of its good certificates and of an open order, which a thief would find side by side. A
// certificate that the caller only brought does not count until the host is proved: it may be a
// stranger's.
std::set<NamedKey> KeysInUse(db::Tx& tx, const Registration& registration, CertificateKind kind) {
  std::set<NamedKey> keys;
  for (const HeldCertificate& held : registration.certificates) {
    if (held.kind == kind && held.role != Role::kRetired)
      keys.insert({Sha256(held.spki), held.spki});
  }
  Order order = NewestOrder(tx, registration.id);
  order.material.server_chain.clear();
  const auto asked = order.open() || keys.empty() ? KeyOf(order.material, kind) : std::nullopt;
  if (asked) keys.insert({asked->sha256(), asked->der()});
  return keys;
}

// Takes lost keys away from one registration.
class Withdrawal {
 public:
  Withdrawal(Transaction& change, Registration& registration, const std::vector<std::string>& keys)
      : change_(change),
        registration_(registration),
        keys_(keys),
        order_(NewestOrder(change.tx, registration.id)) {}

  // Returns the gravest effect, if there was one.
  Result<std::string> Make() {
    using enum CertificateKind;
    if ((!registration_.live() && !registration_.pending()) || registration_.deferred) return "";
    if (Holds(kIdentity) || (!order_.renewal && AsksFor(kIdentity))) {
      ANS_TRY(Terminate(change_, registration_, {kKeyCompromise, kSharedIdentityKey}));
      return "revoked";
    }
    const Cause cause{kKeyCompromised, "its key was revoked as compromised; make a new key"};
    if (statemachine::Apply(registration_.state, Event::kFailed) &&
        (Holds(kServer) || AsksFor(kServer))) {
      ANS_TRY(change_.Fire(registration_, Event::kFailed, cause));
      return "failed";
    }
    std::string effect;
    if (AsksFor(kIdentity) || AsksFor(kServer)) {
      ANS_TRY(change_.Abandon(registration_, order_, cause));
      effect = "renewal_failed";
    }
    if (ANS_TRY(WithdrawCertificates())) {
      effect = Holds(kServer) ? "server_certificate_withdrawn" : "replaced_certificate_withdrawn";
    }
    change_.Save(registration_);
    return effect;
  }

 private:
  [[nodiscard]] bool Lost(const std::string& key) const {
    return std::ranges::count(keys_, key) != 0;
  }

  [[nodiscard]] bool Holds(CertificateKind kind) const {
    const HeldCertificate* current = registration_.Current(kind);
    return current != nullptr && Lost(Sha256(current->spki));
  }

  [[nodiscard]] bool AsksFor(CertificateKind kind) const {
    const auto key = order_.open() ? KeyOf(order_.material, kind) : std::nullopt;
    return key && Lost(key->sha256());
  }

  // A current one stays in its place until it is renewed, and is sealed as no longer good.
  Result<bool> WithdrawCertificates() {
    bool any = false;
    for (HeldCertificate& held : registration_.certificates) {
      if (held.role == Role::kRetired || held.role == Role::kNext || !Lost(Sha256(held.spki))) {
        continue;
      }
      any = true;
      change_.Note(registration_, std::string(KindName(held.kind)) + "_key_compromised",
                   "serial " + held.serial);
      if (held.role == Role::kPrevious) ANS_TRY(change_.Retire(held));
      if (held.ordered) change_.Enqueue(job::kServerCertificate, Hex(held.fingerprint));
    }
    if (!any) return false;
    change_.Enqueue(job::kRecords, registration_.host.text());
    if (registration_.live()) {
      ANS_TRY(change_.Fire(registration_, Event::kServerCertificateReplaced));
    }
    return true;
  }

  Transaction& change_;
  Registration& registration_;
  const std::vector<std::string>& keys_;
  Order order_;
};

Status SettleLoss(const Context& context, const KeyLoss& loss) {
  return context.database.Transact([&](db::Tx& tx) -> Status {
    Transaction change(context, tx, loss.host, kSystem);
    // Before the registration, so that its certificates know of every one of these.
    const std::vector<std::string> keys = KeysOfOpenLosses(tx, loss.registration_id);
    if (keys.empty()) return {};
    Registration registration = ANS_TRY(LoadRegistration(tx, loss.registration_id));
    const std::string effect = ANS_TRY(Withdrawal(change, registration, keys).Make());
    for (const std::string& key : keys) CloseLoss(tx, key, registration.id, effect);
    return {};
  });
}

Result<std::vector<KeyLoss>> SettleLossesOf(const Context& context, const Compromise& compromise,
                                            const std::optional<std::string>& provider_id) {
  std::vector<std::string> keys;
  keys.reserve(compromise.keys.size());
  for (const auto& [kind, key] : compromise.keys) keys.push_back(key);
  const auto list = [&](db::Tx& tx) -> Result<std::vector<KeyLoss>> {
    return LossesOf(tx, keys, provider_id);
  };
  int settled = 0;
  for (const KeyLoss& loss : ANS_TRY(context.database.Read(list))) {
    if (!loss.effect && ++settled <= kLossesInARun) ANS_TRY(SettleLoss(context, loss));
  }
  return context.database.Read(list);
}

}  // namespace

bool DeclareCompromise(Transaction& change, const NamedKey& key,
                       const std::optional<std::string>& provider_id, const std::string& source) {
  if (!RecordCompromise(change.tx, key, provider_id, source, change.now)) return false;
  change.context.changes.Announce(change.tx, "");  // any badge may list the key
  change.Enqueue(job::kKeyLosses, "all");
  return true;
}

Result<Compromise> EndRegistration(const Context& context, const std::string& caller,
                                   const Registration& which, const Cause& cause,
                                   const KeyKinds& kinds,
                                   const std::function<Status(Transaction&, Registration&)>& end) {
  if (cause.code != kKeyCompromise) {
    ANS_TRY(Change(context, which, caller, end));
    return Compromise();
  }
  // Anyone can bring a stranger's public certificate, so a provider speaks only for itself.
  const std::optional<std::string> scope = Caller::Parse(caller).provider_id;
  const auto declare = [&](Transaction& change, Registration& registration) -> Result<Compromise> {
    Compromise declared;
    for (const CertificateKind kind : kinds) {
      for (const NamedKey& key : KeysInUse(change.tx, registration, kind)) {
        if (DeclareCompromise(change, key, scope, registration.id)) {
          change.Note(registration, std::string(KindName(kind)) + "_key_compromised",
                      FormatDigest(key.sha256));
        }
        declared.keys.emplace(kind, key.sha256);
      }
    }
    // Its entry says which keys were lost.
    Registration marked = ANS_TRY(LoadRegistration(change.tx, registration.id));
    if (marked.pending() || marked.live()) ANS_TRY(end(change, marked));
    return declared;
  };
  Compromise compromise = ANS_TRY(Change(context, which, caller, declare));
  compromise.affected = ANS_TRY(SettleLossesOf(context, compromise, scope));
  std::erase_if(compromise.affected,
                [&](const KeyLoss& loss) { return loss.registration_id == which.id; });
  return compromise;
}

Result<std::vector<KeyLoss>> ForeseeLosses(const Context& context,
                                           const std::vector<Registration>& registrations,
                                           const KeyKinds& kinds) {
  return context.database.Read([&](db::Tx& tx) -> Result<std::vector<KeyLoss>> {
    std::set<NamedKey> keys;
    for (const Registration& registration : registrations) {
      for (const CertificateKind kind : kinds) keys.merge(KeysInUse(tx, registration, kind));
    }
    std::vector<KeyLoss> losses;
    for (const NamedKey& key : keys) {
      std::ranges::move(UsersOf(tx, key, std::nullopt), std::back_inserter(losses));
    }
    return losses;
  });
}

bool FellWithAnother(const Registration& registration) {
  return registration.cause.code == kKeyCompromise &&
         registration.cause.message == kSharedIdentityKey;
}

Result<jobs::Next> SettleKeyLosses(const Context& context, const jobs::Job& /*job*/) {
  const auto losses = ANS_TRY(context.database.Read(
      [](db::Tx& tx) -> Result<std::vector<KeyLoss>> { return OpenLosses(tx, kLossesInARun); }));
  for (const KeyLoss& loss : losses) ANS_TRY(SettleLoss(context, loss));
  return losses.empty() ? jobs::kDone : jobs::Next(context.clock.Now());
}

}  // namespace ans::ra
