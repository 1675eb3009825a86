#include "proxy/gate.h"

#include "base/telemetry/metrics.h"

namespace ans::proxy {
namespace {

constexpr metrics::Metric kProofs{"ans_proxy_dpop_proofs", "Used proofs that are remembered"};

}  // namespace

Result<std::unique_ptr<Gate>> Gate::Create(const CommonOptions& options, Policy policy,
                                           const Clock& clock) {
  for (const verify::Registrar& registrar : options.verifier.registrars) {
    if (registrar.root_pin.empty() && registrar.identity_roots.empty()) {
      return Invalid("ANS_ROOT_PIN is not set, and without it no caller's certificate is trusted");
    }
  }
  Policy checked = ANS_TRY(Checked(std::move(policy)));
  return std::make_unique<Gate>(ANS_TRY(verify::Verifier::Create(options.verifier, clock)),
                                std::move(checked), options.recheck, clock);
}

Gate::Gate(verify::Verifier verifier, Policy policy, Duration recheck, const Clock& clock)
    : verifier_(std::move(verifier)),
      policy_(std::move(policy)),
      proofs_(verifier_, {}, clock),
      verdicts_(recheck, clock) {}

Result<Verdicts::Held> Gate::VerdictOn(const std::string& fingerprint,
                                       const std::function<certs::Chain()>& chain) {
  return verdicts_.On(fingerprint, [&] {
    const certs::Chain presented = chain();
    const auto all = [this, presented] {
      // First, so that a made-up certificate costs no lookups at a host of its maker's choice.
      verify::Report standing = verifier_.CheckStanding(presented);
      return standing.verified() ? verifier_.CheckIdentity(presented) : standing;
    };
    return Checks{all, [this, presented](const verify::SealedEntry& /*agent*/) {
                    return verifier_.CheckStanding(presented);
                  }};
  });
}

Result<Admitted> Gate::ByCertificate(const Verdicts::Held& verdict) {
  Admitted admitted{verdict, ANS_TRY(verdicts_.Admit(verdict))};
  if (Allows(policy_, *admitted.peer)) return admitted;
  return Fail(ErrorKind::kForbidden, "NOT_ALLOWED",
              admitted.peer->short_name + " is verified, but is not among those allowed here");
}

Result<Admitted> Gate::ByProof(const verify::DpopRequest& request) {
  if (request.headers.Count(verify::kDpopHeader) == 0) {
    return Fail(ErrorKind::kUnauthenticated, "NO_IDENTITY",
                "only ANS agents may call: present an identity certificate by mutual TLS, or send "
                "DPoP with X-SCITT-Receipt and X-ANS-Status-Token");
  }
  verify::DpopCaller caller = ANS_TRY(proofs_.Identify(request));
  // A status token outlasts `recheck`, and says nothing of the tier.
  const Verdicts::Held verdict = ANS_TRY(VerdictOn(
      caller.certificate.fingerprint(), [&] { return certs::Chain{caller.certificate}; }));
  Admitted admitted = ANS_TRY(ByCertificate(verdict));
  ANS_TRY(proofs_.Spend(caller));
  metrics::Set(kProofs, {}, static_cast<double>(proofs_.remembered()));
  admitted.proof = std::move(caller);
  return admitted;
}

Status Gate::CheckContent(const Admitted& caller, std::string_view sha256) {
  return proofs_.CheckContent(*caller.proof, sha256);
}

void AddIdentityHeaders(const Peer& peer, http::Headers& headers) {
  headers.Add(kNameHeader, peer.short_name);
  headers.Add(kAgentIdHeader, peer.id);
  headers.Add(kFingerprintHeader, peer.fingerprint);
}

}  // namespace ans::proxy
