#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/random.h"
#include "base/text/strings.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/usage.h"
#include "ra/operations/host_limits.h"
#include "ra/operations/operations.h"
#include "ra/providers/providers.h"

namespace ans::ra {
namespace {

Result<std::optional<std::string>> FindRepeat(db::Tx& tx, const Application& application) {
  if (!application.idempotency_key) return std::nullopt;
  const auto row = tx.Find(
      "SELECT id, request_sha256 FROM ra_registrations "
      "WHERE provider_id = $1 AND idempotency_key = $2",
      {application.provider_id, application.idempotency_key});
  if (!row) return std::nullopt;
  if ((*row)[1].bytes() == application.request_digest) return (*row)[0].text();
  return Fail(ErrorKind::kConflict, "IDEMPOTENCY_KEY_REUSED",
              "Idempotency-Key: was used before for a different request");
}

Status CheckNameIsFree(db::Tx& tx, const Registration& wanted) {
  const auto row = tx.Find(
      "SELECT fqdn = $1 FROM ra_registrations "
      "WHERE (fqdn = $1 AND version = $2 AND taken) "
      "OR (fqdn = $1 AND version = $2 AND provider_id = $3 AND state = 'PENDING_VALIDATION') "
      "OR (lower(ans_name) = $4 AND provider_id = $3 AND held) LIMIT 1",
      {wanted.host.text(), wanted.version.number(), wanted.provider_id, Lower(wanted.ans_name)});
  if (!row) return {};
  return Fail(
      ErrorKind::kConflict, "NAME_TAKEN",
      (*row)[0].boolean()
          ? fmt::format("version: {} of {} is taken", wanted.version.text(), wanted.host.text())
          : fmt::format("agentName: {} names an agent on another host", wanted.ans_name));
}

// What depends on the versions that the provider has live at the host already.
Status CheckAgainstLive(const Context& context, db::Tx& tx, const Application& application,
                        const Registration& wanted, const std::vector<Registration>& host,
                        Time now) {
  bool bump = false;
  for (const Registration& other : host) {
    if (!other.live() || other.provider_id != wanted.provider_id) continue;
    bump = true;
    if (other.profile.channel == wanted.profile.channel && other.version > wanted.version) {
      return Fail(ErrorKind::kConflict, "VERSION_NOT_HIGHER",
                  fmt::format("version: must be higher than {}, which is live on the channel {}; "
                              "to roll back, register the old code under a new version",
                              other.version.text(), other.profile.channel));
    }
  }
  const Material& material = application.material;
  if (material.identity_csr.empty() && !bump) {
    return Invalid(application.identity_csr_field + ": is required for a host's first version");
  }
  if (!material.server_csr.empty() || !material.server_chain.empty()) return {};
  const HeldCertificate* inherited = Inheritable(wanted, host, now, &context.acme);
  if (inherited == nullptr && Inheritable(wanted, host, now) != nullptr) {
    return Invalid(application.server_csr_field +
                   ": is required, as the live server certificate is from a CA that the registry "
                   "no longer uses");
  }
  if (inherited == nullptr) {
    return Invalid(application.server_csr_field +
                   ": is required, as no live version has a valid server certificate to inherit");
  }
  return In(
      application.server_csr_field + ": is required, as the live certificate is of no use",
      CheckKeyIsSound(tx, wanted.provider_id, ANS_TRY(certs::PublicKey::FromDer(inherited->spki))));
}

Status CheckRoom(db::Tx& tx, const std::string& provider_id, std::int64_t limit) {
  const db::Row pending = tx.One(
      "SELECT count(*) FROM ra_registrations WHERE provider_id = $1 AND state IN "
      "('PENDING_VALIDATION', 'PENDING_CERTS', 'PENDING_DNS', 'PENDING_SEAL')",
      {provider_id});
  if (pending[0].integer() < limit) return {};
  return Failure(
      Error{ErrorKind::kRateLimited, "TOO_MANY_PENDING",
            fmt::format("{} has reached the limit of {} pending registrations", provider_id, limit),
            60s});
}

}  // namespace

Result<std::string> Register(const Context& context, const Caller& caller,
                             const Application& application) {
  // The id is fixed outside the transaction, which may run twice.
  const Registration wanted{.id = NewUuid(),
                            .provider_id = application.provider_id,
                            .host = application.host,
                            .version = application.version,
                            .ans_name = application.ans_name,
                            .profile = application.profile};
  const std::string profile = DumpJson(wanted.profile.ToJson());
  return context.database.Transact([&](db::Tx& tx) -> Result<std::string> {
    QueueAsApplicant(tx, wanted);
    Transaction change(context, tx, wanted.host, caller.text());
    if (auto repeat = ANS_TRY(FindRepeat(tx, application))) return *std::move(repeat);
    ANS_TRY(CheckMayRegister(context.options, ANS_TRY(LoadProvider(tx, wanted.provider_id))));
    ANS_TRY(CheckNameIsFree(tx, wanted));
    const std::vector<Registration> own = LoadProved(tx, wanted.host, wanted.provider_id);
    ANS_TRY(CheckAgainstLive(context, tx, application, wanted, own, change.now));
    const RecordLoad load = ANS_TRY(CheckHostHasRoom(context.options, tx, wanted, own));
    ANS_TRY(CheckKeysAreSound(tx, wanted.provider_id, application.material));
    ANS_TRY(CheckRoom(tx, wanted.provider_id, context.options.max_pending));

    Registration registration = wanted;
    tx.Send(
        "INSERT INTO ra_registrations (id, provider_id, fqdn, version, ans_name, profile, "
        "idempotency_key, request_sha256, created_at, state, record_bytes, record_values, "
        "accepts_bronze) "
        "VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)",
        {wanted.id, wanted.provider_id, wanted.host.text(), wanted.version.number(),
         wanted.ans_name, profile, application.idempotency_key,
         db::Bytes{application.request_digest}, change.now, Name(wanted.state), load.bytes,
         load.values, application.accepts_bronze});
    SaveOrder(tx, Order::New(wanted.id, application.material, change.now));
    ANS_TRY(change.Fire(registration, Event::kSubmitted));
    return wanted.id;
  });
}

Status AddIdentityCsr(const Context& context, const Caller& caller, const Registration& which,
                      const std::string& csr_der) {
  return Change(
      context, which, caller.text(),
      [&](Transaction& change, Registration& registration) -> Status {
        Order order = NewestOrder(change.tx, registration.id);
        if (!order.renewal && order.material.identity_csr == csr_der) return {};
        if (order.renewal || !order.open()) return WrongState(registration, "add an identity CSR");
        if (!order.material.identity_csr.empty()) {
          return WrongState(registration, "add a second identity CSR");
        }
        ANS_TRY(CheckKeysAreSound(change.tx, registration.provider_id, {.identity_csr = csr_der}));
        order.material.identity_csr = csr_der;
        SaveOrder(change.tx, order);
        change.Note(registration, "identity_csr_received");
        registration.waiting = {};
        change.Save(registration);
        change.Enqueue(job::kOrder, order.id);
        return {};
      });
}

Status Cancel(const Context& context, const Caller& caller, const Registration& which) {
  return Change(context, which, caller.text(),
                [&](Transaction& change, Registration& registration) -> Status {
                  if (registration.state == State::kRevoked && !registration.activated_at)
                    return {};
                  if (!statemachine::Apply(registration.state, Event::kCancelled)) {
                    return WrongState(registration, "cancel");
                  }
                  return change.Fire(registration, Event::kCancelled, {.code = "CANCELLED"});
                });
}

}  // namespace ans::ra
