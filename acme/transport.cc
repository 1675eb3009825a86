#include "acme/transport.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "certs/jws.h"

namespace ans::acme {
namespace {

constexpr int kNonceAttempts = 10;
constexpr std::size_t kNoncesKept = 64;
constexpr std::size_t kLargestReply = std::size_t{1} << 20;

constexpr metrics::Metric kRequests{"ans_acme_requests_total",
                                    "Requests to the ACME CA, by HTTP status"};

}  // namespace

Transport::Transport(db::Database& database, const Clock& clock, const Options& options)
    : clock_(clock),
      directory_url_(options.directory_url),
      timeout_(options.timeout),
      gate_(database, options.directory_url, options.max_in_flight, options.timeout),
      http_({.trusted_roots = options.trusted_roots}) {}

Result<Directory> Transport::ReadDirectory() {
  {
    const std::lock_guard lock(mutex_);
    if (directory_ && clock_.Now() < directory_expires_) return *directory_;
  }
  return Keep(ANS_TRY(Get(directory_url_)));
}

Result<Directory> Transport::GlanceAtDirectory() {
  {
    const std::lock_guard lock(mutex_);
    if (directory_) return *directory_;
  }
  return Keep(Reply(ANS_TRY(Send("GET", directory_url_, "", 2s))));
}

Result<Directory> Transport::Keep(const Reply& directory) {
  auto json = directory.Object();
  if (!json && json.error().code == kRateLimited) return Failure(json.error());
  if (!json) return Garbled("its directory: " + json.error().message);
  Directory read = ANS_TRY(ParseDirectory(*json));
  const std::lock_guard lock(mutex_);
  directory_ = read;
  directory_expires_ = clock_.Now() + 1h;
  return read;
}

Result<Reply> Transport::Get(const std::string& url) {
  return Reply(ANS_TRY(gate_.Pass([&] { return Send("GET", url); })));
}

Result<Reply> Transport::Post(const std::string& url, const certs::Signer& signer,
                              const std::string& kid, std::string_view payload) {
  const std::string new_nonce = ANS_TRY(ReadDirectory()).new_nonce;
  Json header = {{"url", url}};
  if (kid.empty()) {
    header["jwk"] = signer.public_key().jwk();
  } else {
    header["kid"] = kid;
  }
  // The nonce is taken inside the gate, so that a queue of requests shares a few.
  const auto exchange = [&]() -> Result<http::Response> {
    std::string nonce = TakeNonce();
    if (nonce.empty()) {
      http::Response response = ANS_TRY(Send("HEAD", new_nonce));
      nonce = response.headers.Get("Replay-Nonce").value_or("");
      if (nonce.empty()) {
        if (response.status == 429 || response.status >= 500) return response;
        return Garbled("no Replay-Nonce header");
      }
    }
    header["nonce"] = nonce;
    return Send("POST", url, DumpJson(ANS_TRY(certs::SignFlattened(signer, header, payload))));
  };
  for (int attempt = 1;; ++attempt) {
    http::Response response = ANS_TRY(gate_.Pass([&] {
      auto answer = exchange();
      if (auto nonce = answer ? answer->headers.Get("Replay-Nonce") : std::nullopt) {
        const std::lock_guard lock(mutex_);
        if (nonces_.size() == kNoncesKept) nonces_.erase(nonces_.begin());
        nonces_.push_back(*std::move(nonce));
      }
      return answer;
    }));
    Reply reply(std::move(response));
    if (reply.problem() != "badNonce" || attempt == kNonceAttempts) return reply;
    // The older nonces are likely to be as stale as the one refused.
    const std::lock_guard lock(mutex_);
    if (!nonces_.empty()) nonces_.erase(nonces_.begin(), nonces_.end() - 1);
  }
}

std::string Transport::TakeNonce() {
  const std::lock_guard lock(mutex_);
  if (nonces_.empty()) return {};
  std::string nonce = std::move(nonces_.back());
  nonces_.pop_back();
  return nonce;
}

Result<http::Response> Transport::Send(std::string method, const std::string& url, std::string body,
                                       Duration longest) {
  if (!Lower(url).starts_with("https://")) return Garbled(Quote(url) + " is not an https URL");
  http::Call call{.method = std::move(method),
                  .url = url,
                  .body = std::move(body),
                  .timeout = std::min(timeout_, longest),
                  .max_response_bytes = kLargestReply};
  if (!call.body.empty()) call.headers.Add("Content-Type", "application/jose+json");
  auto response = http_.Send(call);
  metrics::Count(kRequests, {{"status", response ? std::to_string(response->status) : "none"}});
  if (response) return response;
  return Fail(ErrorKind::kUnavailable, "ACME_UNAVAILABLE",
              "cannot reach the ACME CA: " + response.error().message);
}

}  // namespace ans::acme
