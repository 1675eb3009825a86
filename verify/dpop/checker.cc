#include "verify/dpop/checker.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <mutex>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "verify/dpop/spent_proofs.h"

namespace ans::verify {
namespace {

constexpr std::size_t kMaxKnownCallers = 512;
constexpr std::size_t kMaxHeaderBytes = std::size_t{96} * 1024;  // a receipt of the largest entry

Result<std::string> OnlyHeader(const http::Headers& headers, const char* name) {
  if (headers.Count(name) != 1) {
    return Invalid(
        fmt::format("{}: {}", name, headers.Get(name) ? "is given twice" : "is required"));
  }
  std::string value = *headers.Get(name);
  if (value.size() <= kMaxHeaderBytes) return value;
  return Invalid(fmt::format("{}: larger than the limit of {} bytes", name, kMaxHeaderBytes));
}

Status CheckBinding(const DpopClaims& claims, const DpopRequest& request, Time now,
                    Duration window) {
  if (claims.method != request.method) {
    return Invalid(fmt::format("htm: is {}, not {}", Quote(claims.method), request.method));
  }
  const std::string url = DpopUrl(claims.url).value_or("");
  std::vector<std::string> ours;
  ours.reserve(request.origins.size());
  for (const std::string& origin : request.origins) {
    ours.push_back(ANS_TRY(DpopUrl(origin + std::string(request.target))));
  }
  if (std::ranges::count(ours, url) == 0) {
    return Invalid(fmt::format("htu: is {}, but this request is for {}", Quote(claims.url),
                               Printable(Truncate(Join(ours, " or "), 600))));
  }
  if (claims.token_hash != AccessTokenHash(request.headers)) {
    return Invalid(
        "ath: must be the hash of the token in \"Authorization: DPoP\", or absent with it");
  }
  if (std::chrono::abs(now - claims.issued_at) > window) {
    return Invalid(fmt::format("iat: {} is more than {} from our time, {}",
                               FormatTime(claims.issued_at), FormatDuration(window),
                               FormatTime(now)));
  }
  return {};
}

Failure AsRefusal(const Error& error) {
  if (error.transient()) return Failure(error);
  return Fail(ErrorKind::kUnauthenticated, "INVALID_DPOP", error.message);
}

}  // namespace

struct DpopChecker::State {
  struct Known {
    certs::Certificate certificate;
    std::shared_ptr<const ProvenPeer> peer;
  };

  // A caller sends the same certificate, receipt and token with many requests.
  std::optional<Known> Recall(const std::string& key, Time now) {
    const std::lock_guard lock(mutex);
    const auto found = known.find(key);
    if (found == known.end() || now >= found->second.peer->token.expires_at ||
        now > found->second.certificate.not_after()) {
      return std::nullopt;
    }
    return found->second;
  }

  void Remember(const std::string& key, const Known& caller) {
    const std::lock_guard lock(mutex);
    if (known.size() >= kMaxKnownCallers) {
      const auto neighbour = known.upper_bound(key);  // keys are hashes, so this is a random one
      known.erase(neighbour == known.end() ? known.begin() : neighbour);
    }
    known.insert_or_assign(key, caller);
  }

  Result<DpopCaller> Identify(const DpopRequest& request) {
    const std::string proof = ANS_TRY(OnlyHeader(request.headers, kDpopHeader));
    const std::string receipt = ANS_TRY(OnlyHeader(request.headers, kReceiptHeader));
    const std::string token = ANS_TRY(OnlyHeader(request.headers, kStatusTokenHeader));
    if (request.headers.Count("Authorization") > 1) return Invalid("Authorization: is given twice");
    const std::string key = Sha256(Join({proof.substr(0, proof.find('.')), receipt, token}, "\n"));
    const Time now = clock.Now();
    const std::optional<Known> before = Recall(key, now);

    DpopCaller caller{before ? before->certificate
                             : ANS_TRY(In(kDpopHeader, DpopCertificate(proof)))};
    caller.claims = ANS_TRY(In(kDpopHeader, VerifyDpop(proof, caller.certificate)));
    ANS_TRY(In(kDpopHeader, CheckBinding(caller.claims, request, now, options.window)));
    if (before) {
      caller.peer = before->peer;
      return caller;
    }
    const std::string receipt_bytes = ANS_TRY(In(kReceiptHeader, FromBase64(receipt)));
    const std::string token_bytes = ANS_TRY(In(kStatusTokenHeader, FromBase64(token)));
    caller.peer = std::make_shared<const ProvenPeer>(
        ANS_TRY(verifier.CheckScittClient(receipt_bytes, token_bytes, caller.certificate)));
    if (std::ranges::count(caller.certificate.names().uris, caller.peer->token.short_name) == 0) {
      return Invalid("DPoP: its certificate does not name " + caller.peer->token.short_name);
    }
    Remember(key, {caller.certificate, caller.peer});
    return caller;
  }

  Verifier verifier;
  DpopOptions options;
  const Clock& clock;
  SpentProofs spent{options.max_remembered};
  std::mutex mutex;
  std::map<std::string, Known> known;
};

DpopChecker::DpopChecker(Verifier verifier, DpopOptions options, const Clock& clock)
    : state_(new State{std::move(verifier), options, clock}) {}
DpopChecker::~DpopChecker() = default;

Result<DpopCaller> DpopChecker::Check(const DpopRequest& request, std::string_view content) {
  DpopCaller caller = ANS_TRY(Identify(request));
  ANS_TRY(Spend(caller));
  ANS_TRY(CheckContent(caller, Sha256(content)));
  return caller;
}

Result<DpopCaller> DpopChecker::Identify(const DpopRequest& request) {
  auto caller = state_->Identify(request);
  if (!caller) return AsRefusal(caller.error());
  return caller;
}

// Before the body, which a replay could send so slowly that the first use is forgotten.
Status DpopChecker::Spend(const DpopCaller& caller) {
  return state_->spent.Spend(caller.peer->receipt.entry.host.text(), caller.claims.id,
                             caller.claims.issued_at + state_->options.window + 5s,
                             state_->clock.Now());
}

Status DpopChecker::CheckContent(const DpopCaller& caller, std::string_view content_sha256) {
  if (caller.claims.content_sha256 == content_sha256) return {};
  state_->spent.Refund(caller.peer->receipt.entry.host.text(), caller.claims.id);
  return AsRefusal(Invalid("DPoP: ans_content_digest: is not that of this request's body").error());
}

std::size_t DpopChecker::remembered() const { return state_->spent.size(); }

}  // namespace ans::verify
