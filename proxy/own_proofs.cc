#include "proxy/own_proofs.h"

#include <fmt/format.h>

#include <mutex>

#include "base/steady_clock.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "verify/dpop/proof.h"

namespace ans::proxy {
namespace {

constexpr Duration kLookAtToken = 250ms;
constexpr Duration kFetchAgain = 2s;
constexpr Duration kOldestToken = 1min;  // a peer should soon see a change of keys or entries

}  // namespace

OwnProofs::OwnProofs(verify::Verifier verifier, const verify::Options& options, const Clock& clock)
    : verifier_(std::move(verifier)),
      registrar_url_(options.registrars.size() == 1 ? options.registrars[0].url : ""),
      clock_(clock),
      client_({.trusted_roots = options.fetch.trusted_roots}) {
  while (registrar_url_.ends_with('/')) registrar_url_.pop_back();
  fiber_.Spawn([this] {
    while (async::Sleep(kLookAtToken)) Refresh();
  });
}

Result<std::string> OwnProofs::Download(const AgentFiles& files, const char* what) {
  const std::string registrar =
      registrar_url_.empty() ? files.badge_url.substr(0, files.badge_url.rfind("/registration/"))
                             : registrar_url_;
  http::Response answer = ANS_TRY(client_.Send(
      {.url = fmt::format("{}/v1/agents/{}/{}", registrar, PercentEncode(files.id), what),
       .timeout = 10s,
       .max_response_bytes = std::size_t{1} << 20}));
  if (answer.status != 200) return Failure(http::ErrorOf(answer));
  return std::move(answer.body);
}

Status OwnProofs::Fetch(const AgentFiles& files, Papers& papers) {
  const std::string token = ANS_TRY(Download(files, "status-token"));
  const std::string receipt = ANS_TRY(Download(files, "receipt"));
  const verify::ProvenPeer self =
      ANS_TRY(verifier_.CheckScittClient(receipt, token, files.credentials->chain.front()));
  const Time now = clock_.Now();
  papers = {files, Base64(receipt), Base64(token),
            now + std::min((self.token.expires_at - now) / 2, kOldestToken), self.token.expires_at};
  return {};
}

Status OwnProofs::Use(const AgentFiles& files) {
  ANS_TRY(verify::SignDpop(*files.credentials, {.url = "https://" + files.host}));
  const std::lock_guard turn(changing_);
  Papers papers{.files = files};
  Status fetched = Fetch(files, papers);
  if (!fetched) {
    // At the start the registry may be down, and requests then say so.
    if (const auto last = papers_.Get(); last && clock_.Now() < last->good_until) return fetched;
    papers.fault = fetched.error();
  }
  papers_.Set(std::make_shared<const Papers>(std::move(papers)));
  return {};
}

void OwnProofs::Refresh() {
  const std::lock_guard turn(changing_);
  const auto last = papers_.Get();
  const Time now = clock_.Now();
  if (!last || (now < last->refresh_at && !DatedAhead(last->refresh_at - kOldestToken, now)))
    return;
  Papers papers = *last;
  if (const Status fetched = Fetch(last->files, papers); !fetched) {
    if (!last->fault) log::Warn("no fresh status token", {{"reason", fetched.error().message}});
    papers.fault = fetched.error();
    papers.refresh_at = clock_.Now() + kFetchAgain;
  }
  papers_.Set(std::make_shared<const Papers>(std::move(papers)));
}

Status OwnProofs::Sign(Head& request, const std::string& origin, std::string content_sha256) const {
  const auto papers = papers_.Get();
  const Time now = clock_.Now();
  if (papers->fault && (now >= papers->good_until || papers->fault->kind == ErrorKind::kGone)) {
    return Fail(papers->fault->transient() ? ErrorKind::kUnavailable : ErrorKind::kForbidden,
                "NO_STATUS_TOKEN", "this agent has no status token: " + papers->fault->message);
  }
  request.headers.Set(
      verify::kDpopHeader,
      ANS_TRY(verify::SignDpop(*papers->files.credentials,
                               {.method = request.method,
                                .url = origin + request.target,
                                .content_sha256 = std::move(content_sha256),
                                .token_hash = verify::AccessTokenHash(request.headers),
                                .issued_at = now})));
  request.headers.Set(verify::kReceiptHeader, papers->receipt);
  request.headers.Set(verify::kStatusTokenHeader, papers->token);
  return {};
}

}  // namespace ans::proxy
