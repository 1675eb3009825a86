#include "ra/lifecycle/transaction.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/jobs/queue.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/authority.h"
#include "ra/lifecycle/entry.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/outbox.h"
#include "ra/model/changes.h"
#include "ra/model/reasons.h"
#include "ra/model/usage.h"
#include "ra/providers/providers.h"
#include "tlog/log.h"

namespace ans::ra {
namespace {

using statemachine::Effect;

constexpr metrics::Metric kTransitions{"ans_transitions_total",
                                       "Lifecycle events applied, by event and new state"};

std::string Describe(const Cause& cause) {
  return cause.message.empty() ? cause.code : cause.code + ": " + cause.message;
}

// A version that shares a server certificate may have had it replaced while it was pending, and
// timers end overlaps only once it is live.
Time FirstAlarm(const Registration& registration) {
  Time first = registration.Current(CertificateKind::kIdentity)->not_after;
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.role != Role::kPrevious) continue;
    first = std::min(first, certificate.good_until.value_or(first));
  }
  return first;
}

}  // namespace

Transaction::Transaction(const Context& context, db::Tx& tx, const dns::Name& host,
                         std::string caller)
    // The time is read under the lock, so that a host's history never runs backwards.
    : context(context),
      tx(tx),
      now((tx.Lock("ra.host/" + host.text()), context.clock.Now())),
      caller_(std::move(caller)) {}

Status Transaction::Fire(Registration& registration, Event event, const Cause& cause) {
  const State from = registration.state;
  const auto transition = statemachine::Apply(from, event);
  if (!transition) return WrongState(registration, fmt::format("apply \"{}\"", Name(event)));

  registration.state = transition->to;
  if (from != transition->to) {
    registration.due_at = registration.pending() ? registration.due_at : std::nullopt;
    registration.waiting = {};
  }
  if (!cause.code.empty() || event == Event::kIntegrityRestored) registration.cause = cause;
  Record(registration, Name(event), from, Describe(cause));
  for (const Effect effect : transition->effects) ANS_TRY(Perform(effect, registration, event));
  Save(registration);
  // A timer that finds nothing to wait for removes itself.
  if (!registration.pending() && !registration.live()) Enqueue(job::kTimer, registration.id);

  tx.AfterCommit([id = registration.id, name = registration.ans_name, event, to = transition->to] {
    metrics::Count(kTransitions,
                   {{"event", std::string(Name(event))}, {"state", std::string(Name(to))}});
    log::Info(
        "registration changed",
        {{"registration_id", id}, {"ans_name", name}, {"event", Name(event)}, {"state", Name(to)}});
  });
  return event == Event::kSealed ? Settle(registration) : Status();
}

Status Transaction::Perform(Effect effect, Registration& registration, Event event) {
  const Options& options = context.options;
  switch (effect) {
    case Effect::kValidate:
    case Effect::kIssueCertificates:
      Enqueue(job::kOrder, NewestOrder(tx, registration.id).id);
      break;
    case Effect::kSyncRecords:
      // Without certificates it has had no records, and may be a stranger to the host.
      if (!registration.certificates.empty()) Enqueue(job::kRecords, registration.host.text());
      break;
    case Effect::kSeal:
      return Seal(registration, event);
    case Effect::kActivate:
      registration.activated_at = now;
      Enqueue(job::kTimer, registration.id, FirstAlarm(registration));
      break;
    case Effect::kDefer:
      registration.deferred = event;
      break;
    case Effect::kRevokeIdentity:
      return context.ca.RevokeOwner(tx, registration.id, CrlReason(registration.cause.code));
    case Effect::kReleaseServerCertificate:
      for (const HeldCertificate& certificate : registration.certificates) {
        if (certificate.ordered && certificate.role != Role::kRetired) {
          Enqueue(job::kServerCertificate, Hex(certificate.fingerprint));
        }
      }
      break;
    case Effect::kStopWork:
      if (Order order = NewestOrder(tx, registration.id); order.open()) {
        return Abandon(
            registration, order,
            {"INVALID_STATE", fmt::format("the registration became {}", Name(registration.state))});
      }
      break;
    case Effect::kHoldIdentity:
      context.ca.HoldOwner(tx, registration.id);
      break;
    case Effect::kLiftHold:
      context.ca.ReleaseOwner(tx, registration.id);
      break;
    case Effect::kStartDeadline:
      StartTimer(registration, options.deadline);
      break;
    case Effect::kStartGrace:
      StartTimer(registration, options.grace_period);
      break;
    case Effect::kStartRemediation:
      StartTimer(registration, options.remediation_period);
      break;
  }
  return {};
}

Status Transaction::Seal(const Registration& registration, Event event) {
  const Provider provider = ANS_TRY(LoadProvider(tx, registration.provider_id));
  Registration stated = registration;
  stated.findings.organization =
      OrganizationToSeal(context.options, provider, registration.findings);
  const Json entry = EntryEvent(context.options, stated, event, provider.name, now);
  AddToOutbox(tx, registration.host.text(),
              {registration.id, ANS_TRY(context.log.Sign(NewUuid(), entry))}, now);
  return {};
}

// What follows at once from becoming active: a kept event, or one version giving way to another.
Status Transaction::Settle(Registration& registration) {
  // A version that is revoked on arrival supersedes nothing, like any other failed bump.
  if (const auto kept = std::exchange(registration.deferred, std::nullopt)) {
    return Fire(registration, *kept, Cause(registration.cause));
  }
  // A key was lost while the entry that lists it was on its way.
  if (std::ranges::any_of(registration.certificates,
                          [](const auto& held) { return held.compromised_at.has_value(); })) {
    ANS_TRY(Fire(registration, Event::kServerCertificateReplaced));
  }
  for (Registration& other : Siblings(registration)) {
    if ((other.state != State::kActive && other.state != State::kSuspended) ||
        other.profile.channel != registration.profile.channel) {
      continue;
    }
    if (other.version > registration.version) {
      return Fire(registration, Event::kSuperseded, {kSuperseded, "by " + other.version.text()});
    }
    other.findings.FollowSibling(registration.findings);
    ANS_TRY(Fire(other, Event::kSuperseded, {kSuperseded, "by " + registration.version.text()}));
  }
  return {};
}

void Transaction::StartTimer(Registration& registration, Duration period) {
  registration.due_at = now + period;
  Enqueue(job::kTimer, registration.id, registration.due_at);
}

void Transaction::Save(Registration& registration) {
  SaveRegistration(tx, registration);
  const bool under_way =
      registration.pending() && !registration.deferred && !registration.waiting.needs_owner();
  context.changes.Announce(tx, registration.id,
                           under_way ? Changes::Step::kMinor : Changes::Step::kMajor);
}

void Transaction::Note(const Registration& registration, std::string_view event,
                       std::string_view detail) {
  Record(registration, event, registration.state, detail);
}

void Transaction::Record(const Registration& registration, std::string_view event, State from,
                         std::string_view detail) {
  tx.Send(
      "INSERT INTO ra_history (registration_id, at, event, from_state, to_state, ra_id, caller, "
      "detail) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
      {registration.id, now, event, Name(from), Name(registration.state), context.options.ra_id,
       caller_, detail});
}

void Transaction::Enqueue(const char* kind, std::string_view key, std::optional<Time> when) {
  jobs::Enqueue(tx, kind, key, when.value_or(now), now);
}

Status Transaction::Abandon(Registration& registration, Order& order, const Cause& cause) {
  order.stage = Stage::kFailed;
  order.failure = cause;
  SaveOrder(tx, order);
  Enqueue(job::kOrder, order.id);
  if (!order.material.server_chain.empty()) {  // it may have been the certificate's last user
    const auto leaf = ANS_TRY(certs::ParseCertificates(order.material.server_chain))[0];
    if (UsageOf(tx, leaf.fingerprint()).ordered)
      Enqueue(job::kServerCertificate, Hex(leaf.fingerprint()));
  }
  if (!order.renewal) return {};

  registration.waiting = {};
  Note(registration, "renewal_failed", Describe(cause));
  const auto take_back = [&](Registration& version) -> Status {
    for (HeldCertificate& certificate : version.certificates) {
      if (certificate.role == Role::kNext && certificate.order_id == order.id) {
        ANS_TRY(Retire(certificate));
        version.waiting = {};
        Save(version);
      }
    }
    return {};
  };
  for (Registration& sibling : Siblings(registration)) ANS_TRY(take_back(sibling));
  Enqueue(job::kRecords, registration.host.text());
  return take_back(registration);
}

Status Transaction::Retire(HeldCertificate& certificate) {
  certificate.role = Role::kRetired;
  SaveCertificate(tx, certificate);
  if (certificate.kind == CertificateKind::kIdentity) {
    return context.ca.Revoke(
        tx, certificate.serial,
        certificate.compromised_at ? ca::Reason::kKeyCompromise : ca::Reason::kSuperseded);
  }
  if (certificate.ordered) Enqueue(job::kServerCertificate, Hex(certificate.fingerprint));
  return {};
}

std::vector<Registration> Transaction::Siblings(const Registration& registration) {
  std::vector<Registration> siblings = LoadProved(tx, registration.host);
  std::erase_if(siblings, [&](const Registration& other) { return other.id == registration.id; });
  return siblings;
}

void QueueAsApplicant(db::Tx& tx, const Registration& request) {
  tx.Lock("ra.applicant/" + request.provider_id + "/" + request.host.text());
}

FreshLoad::FreshLoad(db::Tx& tx, const Registration& which) : tx_(tx), id_(which.id) {
  if (which.state != State::kPendingValidation) return;
  QueueAsApplicant(tx, which);
  auto loaded = LoadRegistration(tx, id_);
  if (loaded && loaded->state == State::kPendingValidation) ahead_ = *std::move(loaded);
}

Result<Registration> FreshLoad::UnderLock() && {
  if (ahead_ && tx_.Find("SELECT FROM ra_registrations WHERE id = $1 AND revision = $2",
                         {id_, ahead_->revision})) {
    return *std::move(ahead_);
  }
  return LoadRegistration(tx_, id_);
}

Failure WrongState(const Registration& registration, std::string_view what) {
  return Fail(
      ErrorKind::kConflict, "INVALID_STATE",
      fmt::format("cannot {}: {} is {}", what, registration.ans_name, Name(registration.state)));
}

Status ShowWaiting(const Context& context, const Registration& loaded, const Waiting& waiting,
                   const std::function<void(Findings&)>& note) {
  const Waiting shown{waiting.what, Printable(Truncate(waiting.detail, 1000))};
  Findings findings = loaded.findings;
  if (note) note(findings);
  if (loaded.waiting == shown && loaded.findings == findings) return {};
  return Change(context, loaded, kSystem,
                [&](Transaction& change, Registration& current) -> Status {
                  if (current.revision != loaded.revision) return {};
                  current.waiting = shown;
                  if (note) note(current.findings);
                  change.Save(current);
                  return {};
                });
}

}  // namespace ans::ra
