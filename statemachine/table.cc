#include <array>
#include <boost/fusion/include/mpl.hpp>
#include <boost/mpl/vector/vector40.hpp>
#include <boost/msm/back/state_machine.hpp>
#include <boost/msm/front/functor_row.hpp>
#include <boost/msm/front/state_machine_def.hpp>

#include "statemachine/lifecycle.h"

namespace ans::statemachine {
namespace {

namespace mpl = boost::mpl;
namespace msm = boost::msm;

template <State kState>
struct In : msm::front::state<> {};

template <Event kEvent>
struct On {};

template <State kTo, Effect... kEffects>
struct Decide {
  void operator()(const auto& /*event*/, auto& machine, auto& /*from*/, auto& /*to*/) const {
    machine.decision = Transition{kTo, {kEffects...}};
  }
};

template <State kFrom, Event kEvent, State kTo, Effect... kEffects>
using R = msm::front::Row<In<kFrom>, On<kEvent>, In<kTo>, Decide<kTo, kEffects...>>;

using S = State;
using E = Event;
using enum Effect;

// Gives up before anything was sealed.
template <State kFrom, Event kEvent, State kTo>
using Undo =
    R<kFrom, kEvent, kTo, kRevokeIdentity, kReleaseServerCertificate, kStopWork, kSyncRecords>;

template <State kFrom, Event kEvent>
using Revoke = R<kFrom, kEvent, S::kRevoked, kRevokeIdentity, kReleaseServerCertificate, kStopWork,
                 kSeal, kSyncRecords>;

template <State kFrom>
using Expire = R<kFrom, E::kIdentityExpired, S::kExpired, kReleaseServerCertificate, kStopWork,
                 kSeal, kSyncRecords>;

// NOLINTBEGIN(readability-identifier-naming): the names are Boost.MSM's
struct Lifecycle : msm::front::state_machine_def<Lifecycle> {
  using initial_state = In<S::kNew>;
  using no_exception_thrown = int;
  using no_message_queue = int;

  // clang-format off
  using transition_table = mpl::vector36<
      R<S::kNew,               E::kSubmitted,   S::kPendingValidation, kValidate, kStartDeadline>,
      R<S::kPendingValidation, E::kValidated,   S::kPendingCerts,      kIssueCertificates>,
      R<S::kPendingCerts,      E::kIssued,      S::kPendingDns,        kSyncRecords>,
      R<S::kPendingDns,        E::kRecordsSeen, S::kPendingSeal,       kSeal>,
      R<S::kPendingSeal,       E::kSealed,      S::kActive,            kActivate, kSyncRecords>,
      R<S::kPendingSeal,       E::kRevoked,     S::kPendingSeal,       kDefer>,
      R<S::kPendingSeal,       E::kDomainLost,  S::kPendingSeal,       kDefer>,

      Undo<S::kPendingSeal,       E::kRefusedByLog, S::kFailed>,
      Undo<S::kPendingValidation, E::kCancelled,    S::kRevoked>,
      Undo<S::kPendingValidation, E::kFailed,       S::kFailed>,
      Undo<S::kPendingValidation, E::kTimedOut,     S::kFailed>,
      Undo<S::kPendingCerts,      E::kCancelled,    S::kRevoked>,
      Undo<S::kPendingCerts,      E::kFailed,       S::kFailed>,
      Undo<S::kPendingCerts,      E::kTimedOut,     S::kFailed>,
      Undo<S::kPendingDns,        E::kCancelled,    S::kRevoked>,
      Undo<S::kPendingDns,        E::kFailed,       S::kFailed>,
      Undo<S::kPendingDns,        E::kTimedOut,     S::kFailed>,

      R<S::kActive,     E::kRenewed,                   S::kActive,     kSeal, kSyncRecords>,
      R<S::kActive,     E::kServerCertificateReplaced, S::kActive,     kSeal>,
      R<S::kDeprecated, E::kServerCertificateReplaced, S::kDeprecated, kSeal>,
      R<S::kSuspended,  E::kServerCertificateReplaced, S::kSuspended,  kSeal>,
      R<S::kActive,     E::kSuperseded,        S::kDeprecated, kStopWork, kSeal, kStartGrace>,
      R<S::kActive,     E::kIntegrityFailed,   S::kSuspended,
        kStopWork, kSeal, kHoldIdentity, kStartRemediation, kSyncRecords>,
      R<S::kSuspended,  E::kIntegrityRestored, S::kActive, kSeal, kLiftHold, kSyncRecords>,

      Revoke<S::kSuspended,  E::kSuperseded>,
      Revoke<S::kSuspended,  E::kRemediationOver>,
      Revoke<S::kDeprecated, E::kGraceOver>,
      Revoke<S::kActive,     E::kRevoked>,
      Revoke<S::kActive,     E::kDomainLost>,
      Revoke<S::kDeprecated, E::kRevoked>,
      Revoke<S::kDeprecated, E::kDomainLost>,
      Revoke<S::kSuspended,  E::kRevoked>,
      Revoke<S::kSuspended,  E::kDomainLost>,

      Expire<S::kActive>,
      Expire<S::kDeprecated>,
      Expire<S::kSuspended>>;
  // clang-format on

  // Leaves `decision` empty.
  void no_transition(const auto& /*event*/, auto& /*machine*/, int /*state*/) {}

  std::optional<Transition> decision;
};
// NOLINTEND(readability-identifier-naming)

using Machine = msm::back::state_machine<Lifecycle>;

// The machine lives for one event: it is put into the stored state instead of being started.
template <int... kIndex>
void Resume(Machine& machine, State state, std::integer_sequence<int, kIndex...> /*all*/) {
  constexpr std::array kIds{static_cast<int>(
      msm::back::get_state_id<Machine::stt, In<static_cast<State>(kIndex)>>::value)...};
  const_cast<int*>(machine.current_state())[0] = kIds.at(static_cast<std::size_t>(state));
}

template <int... kIndex>
void Send(Machine& machine, Event event, std::integer_sequence<int, kIndex...> /*all*/) {
  ((static_cast<int>(event) == kIndex
        ? void(machine.process_event(On<static_cast<Event>(kIndex)>()))
        : void()),
   ...);
}

}  // namespace

std::optional<Transition> Apply(State from, Event event) {
  Machine machine;
  Resume(machine, from, std::make_integer_sequence<int, kStateCount>());
  Send(machine, event, std::make_integer_sequence<int, kEventCount>());
  return std::move(machine.decision);
}

}  // namespace ans::statemachine
