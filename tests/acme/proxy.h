#pragma once
#include <algorithm>
#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "base/http/client.h"
#include "base/http/server.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "tests/support/expect.h"
#include "tests/support/testnet.h"

namespace ans::test {

inline http::Response Problem(int status, const std::string& type,
                              const std::string& detail = "why") {
  return http::JsonResponse({{"type", "urn:ietf:params:acme:error:" + type}, {"detail", detail}},
                            status);
}

// Pebble behind a proxy, which adds the faults and habits of other CAs.
class PebbleProxy {
 public:
  using Forward = std::function<http::Response()>;
  using Fault = std::function<http::Response(const Forward&)>;
  using Habit = std::function<http::Response(const http::Request&, const Forward&)>;

  PebbleProxy() {
    http::Router router;
    for (const char* method : {"GET", "POST"}) {
      router.Add(method, "/{path...}", [this](const http::Request& r) { return Serve(r); });
    }
    const auto pebble = Testnet::Shared().dir() / "pebble";
    const http::TlsCredentials tls = {Must(ReadFile(pebble / "tls.pem")),
                                      Must(ReadFile(pebble / "tls.key"))};
    proxy_ = Must(http::Server::Start({.tls = tls}, router));
  }

  [[nodiscard]] std::string directory_url() const {
    return "https://127.0.0.1:" + std::to_string(proxy_->port()) + "/dir";
  }

  [[nodiscard]] int port() const { return proxy_->port(); }

  // Stands between Pebble and every request, behind any fault. See tests/acme/habits.h.
  void Play(Habit habit) {
    const std::lock_guard lock(mutex_);
    habit_ = std::move(habit);
  }

  // Strikes requests whose path starts with `prefix`, until another fault, or none, is set.
  void Inject(std::string prefix = "", Fault fault = nullptr) {
    const std::lock_guard lock(mutex_);
    prefix_ = std::move(prefix);
    fault_ = std::move(fault);
  }

  // Alters the JSON of Pebble's successes.
  static Fault Patch(const Json& patch, const std::string& retry_after = "") {
    return [=](const Forward& forward) {
      http::Response response = forward();
      if (response.status / 100 != 2) return response;
      Json json = Must(ParseJson(response.body));
      json.merge_patch(patch);
      response.body = DumpJson(json);
      if (!retry_after.empty()) response.headers.Set("Retry-After", retry_after);
      return response;
    };
  }

  // A `part` of each JWS that was sent to such a path.
  std::vector<std::string> Sent(std::string_view prefix, const char* part) {
    const std::lock_guard lock(mutex_);
    std::vector<std::string> parts;
    for (const http::Request& request : requests_) {
      if (request.body.empty() || !request.path.starts_with(prefix)) continue;
      parts.push_back(Must(FromBase64Url(Must(request.JsonBody())[part].get<std::string>())));
    }
    return parts;
  }

  // How many went to such a path, without those whose nonce Pebble refused at random.
  std::size_t Requests(std::string_view prefix) {
    const std::lock_guard lock(mutex_);
    const auto matches = [&](const http::Request& sent) { return sent.path.starts_with(prefix); };
    return std::ranges::count_if(requests_, matches) - std::ranges::count_if(refused_, matches);
  }

  std::atomic<int> overlaps = 0;

 private:
  http::Response Serve(const http::Request& request) {
    Fault fault;
    Habit habit;
    {
      const std::lock_guard lock(mutex_);
      requests_.push_back(request);
      if (request.path.starts_with(prefix_)) fault = fault_;
      habit = habit_;
    }
    if (++in_flight_ > 1) ++overlaps;
    const Forward ask = [&] { return AskPebble(request); };
    const Forward forward = [&] { return habit ? habit(request, ask) : ask(); };
    http::Response response = fault ? fault(forward) : forward();
    --in_flight_;
    const std::lock_guard lock(mutex_);
    if (response.body.contains("badNonce")) refused_.push_back(request);
    return response;
  }

  // Pebble builds its URLs from the Host header, so they lead back to the proxy.
  http::Response AskPebble(const http::Request& request) {
    const http::Response answer =
        Must(upstream_.Send({.method = request.method,
                             .url = directory_.substr(0, directory_.rfind('/')) + request.target,
                             .headers = {{"Host", request.headers.Get("Host").value()},
                                         {"Content-Type", "application/jose+json"}},
                             .body = request.body}));
    http::Response response{.status = answer.status, .body = answer.body};
    for (const char* name : {"Replay-Nonce", "Location"}) {
      if (const auto value = answer.headers.Get(name)) response.headers.Set(name, *value);
    }
    return response;
  }

  const std::string directory_ = Testnet::Shared().Env("ANS_TESTNET_ACME");
  http::Client upstream_{
      {.trusted_roots = Must(ReadFile(Testnet::Shared().Env("ANS_TESTNET_ACME_ROOTS")))}};
  std::mutex mutex_;
  std::string prefix_;
  Fault fault_;
  Habit habit_;
  std::vector<http::Request> requests_;
  std::vector<http::Request> refused_;
  std::atomic<int> in_flight_ = 0;
  std::unique_ptr<http::Server> proxy_;
};

}  // namespace ans::test
