#include "base/http/server.h"

#include <fmt/format.h>
#include <sys/socket.h>

#include <atomic>
#include <mutex>
#include <unordered_set>

#include "base/async/fiber.h"
#include "base/async/tenant.h"
#include "base/http/socket.h"
#include "base/http/wire.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::http {
namespace {

constexpr metrics::Metric kRequests{"ans_http_requests_total", "HTTP requests answered"};
constexpr metrics::Metric kLatency{"ans_http_request_seconds", "Time to answer an HTTP request"};
constexpr metrics::Metric kShed{"ans_http_connections_refused_total",
                                "Connections refused because a listener was full"};

// Parsed, a body can take many times its size.
constexpr std::size_t kLargestBodiesAtOnce = 16;
constexpr std::size_t kUnsentBytes = std::size_t{64} << 20;

// The client's id if it is harmless, so that its logs and ours can be joined.
std::string RequestIdOf(const Request& request) {
  std::string given = request.headers.Get("X-Request-Id").value_or("");
  if (!given.empty() && given.size() <= 64 && PercentEncode(given) == given) return given;
  return Hex(RandomBytes(8));
}

class FiberServer final : public Server {
 public:
  FiberServer(ServerOptions options, Router router, Descriptor listener, TlsContext tls)
      : options_(std::move(options)),
        router_(std::move(router)),
        listener_(std::move(listener)),
        port_(LocalPort(listener_)),
        tls_(std::move(tls)) {
    acceptor_.Spawn(
        [this] { AcceptUntilCancelled(listener_, std::bind_front(&FiberServer::Admit, this)); });
  }
  ~FiberServer() override { Stop(0s); }

  [[nodiscard]] int port() const override { return port_; }

  Status ReplaceTls(const TlsCredentials& credentials) override {
    TlsContext fresh = ANS_TRY(NewTlsContext(credentials));
    const std::lock_guard lock(mutex_);
    tls_ = std::move(fresh);
    return {};
  }

  void Stop(Duration grace) override {
    acceptor_.Cancel();
    acceptor_.Join();
    listener_ = Descriptor();
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
      for (const int fd : idle_) shutdown(fd, SHUT_RD);
    }
    connections_.JoinFor(grace);
    connections_.Cancel();
    connections_.Join();
  }

 private:
  void Admit(Descriptor fd, const std::string& peer) {
    std::unique_lock lock(mutex_);
    const auto socket = std::make_shared<Socket>(std::move(fd), tls_);
    lock.unlock();
    const bool full = open_ >= options_.max_connections;
    if (full) metrics::Count(kShed, {{"listener", options_.name}});
    // Saying 503 takes a connection too, so past a margin clients are only hung up on.
    if (open_ >= options_.max_connections + 256) return;
    ++open_;
    connections_.Spawn([this, socket, peer, full] {
      Wire wire(*socket, options_);
      if (full) {
        wire.Write(
            ErrorResponse({ErrorKind::kUnavailable, "OVERLOADED",
                           fmt::format("all {} connections are in use", options_.max_connections),
                           1s}),
            false);
      }
      while (!full && AwaitRequest(*socket, wire) && Answer(wire, peer)) {
      }
      socket->Finish();
      --open_;
    });
  }

  // Stop can end this wait without cutting short the requests that are under way.
  bool AwaitRequest(const Socket& socket, Wire& wire) {
    {
      const std::lock_guard lock(mutex_);
      if (stopping_) return false;
      idle_.insert(socket.fd());
    }
    const bool arrived = wire.Await();
    const std::lock_guard lock(mutex_);
    idle_.erase(socket.fd());
    return arrived;
  }

  bool Answer(Wire& wire, const std::string& peer) {
    Budget::Share received(requests_);
    auto request = wire.Read(received);
    if (!request) return wire.Write(wire.Refusal(request.error()), false);
    request->peer = options_.behind_proxy ? request->ForwardedFor().value_or(peer) : peer;
    async::SetRequestId(RequestIdOf(*request));
    const auto start = std::chrono::steady_clock::now();
    Router::Outcome outcome = router_.Dispatch(*request);
    async::SetTenant("");  // the connection's next request may be another's
    Budget::Share unsent(responses_);
    // Only a read can be refused once it has been done.
    if (const Status room =
            request->method == "GET" ? unsent.GrowTo(outcome.response.body.size()) : Status();
        !room) {
      outcome = {ErrorResponse(room.error()), outcome.pattern, room.error().code};
    }
    Record(*request, outcome, std::chrono::steady_clock::now() - start);

    Headers& headers = outcome.response.headers;
    headers.Set("X-Request-Id", async::RequestId());
    headers.Set("X-Content-Type-Options", "nosniff");
    return wire.Write(outcome.response, !stopping_);
  }

  void Record(const Request& request, const Router::Outcome& outcome,
              std::chrono::duration<double> took) const {
    const std::string status = std::to_string(outcome.response.status);
    metrics::Labels labels{{"listener", options_.name}, {"route", outcome.pattern}};
    metrics::ObserveSeconds(kLatency, labels, took.count());
    labels.emplace("status", status);
    metrics::Count(kRequests, labels);

    const bool routine =
        request.method == "GET" && outcome.response.status < 400 && !options_.log_every_request;
    (routine ? log::Debug : log::Info)("request",
                                       {{"listener", options_.name},
                                        {"method", Truncate(request.method, 20)},
                                        {"path", Truncate(request.path, 300)},
                                        {"status", status},
                                        {"error", outcome.error_code},
                                        {"caller", request.caller},
                                        {"peer", request.peer},
                                        {"ms", fmt::format("{:.1f}", took.count() * 1000)}});
  }

  ServerOptions options_;
  Budget requests_{kLargestBodiesAtOnce * options_.max_body_bytes};
  Budget responses_{kUnsentBytes};
  Router router_;
  Descriptor listener_;
  int port_;
  std::mutex mutex_;
  TlsContext tls_;
  std::unordered_set<int> idle_;
  std::atomic<bool> stopping_ = false;
  std::atomic<int> open_ = 0;
  async::Group connections_;
  async::Group acceptor_;
};

}  // namespace

Result<std::unique_ptr<Server>> Server::Start(ServerOptions options, Router router) {
  TlsContext tls;
  if (options.tls) tls = ANS_TRY(NewTlsContext(*options.tls));
  Descriptor listener = ANS_TRY(ListenOn(options.address, options.port));
  return std::make_unique<FiberServer>(std::move(options), std::move(router), std::move(listener),
                                       std::move(tls));
}

}  // namespace ans::http
