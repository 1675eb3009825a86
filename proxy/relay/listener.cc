#include "proxy/relay/listener.h"

#include <fmt/format.h>

#include "base/http/socket.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "proxy/relay/heads.h"

namespace ans::proxy {
namespace {

constexpr metrics::Metric kAnswers{"ans_proxy_requests_total",
                                   "Requests, by their answer's status"};
constexpr metrics::Metric kRefusals{"ans_proxy_refusals_total",
                                    "Requests that were refused or cut off, by the error's code"};
constexpr metrics::Metric kConnections{"ans_proxy_connections", "Clients that are connected"};

constexpr Duration kHeadTimeout = 30s;
constexpr Duration kIdleTimeout = 75s;
constexpr Duration kLookForStop = 1s;

http::Response RefusalOf(const Error& error) {
  http::Response response = http::ErrorResponse(error);
  if (error.code == "BAD_GATEWAY" || error.code == "PEER_NOT_VERIFIED") response.status = 502;
  if (error.kind == ErrorKind::kUnauthenticated) {
    response.headers.Set("WWW-Authenticate", R"(DPoP algs="ES256")");
  }
  // For gateways that drop the body, so it is JSON itself.
  response.headers.Set("X-ANS-Refusal", std::string(Trim(response.body)));
  return response;
}

Status CheckRequest(const Head& head) {
  if (head.version >= 11 && head.headers.Count("Host") == 0) return Invalid("Host: is required");
  if (head.method == "CONNECT" || !head.target.starts_with('/') || head.target.contains('#')) {
    return Invalid("the request's target must be a path");
  }
  return {};
}

}  // namespace

Result<std::unique_ptr<Listener>> Listener::Open(const http::Endpoint& address) {
  return std::make_unique<Listener>(ANS_TRY(http::ListenOn(address.address, address.port)));
}

int Listener::port() const { return http::LocalPort(socket_); }

void Listener::Start(ListenerOptions options) {
  options_ = std::move(options);
  metrics::Set(kConnections, {{"proxy", options_.name}}, 0);
  acceptor_.Spawn(
      [this] { http::AcceptUntilCancelled(socket_, std::bind_front(&Listener::Admit, this)); });
}

void Listener::Stop(Duration grace) {
  acceptor_.Cancel();
  acceptor_.Join();
  socket_ = Descriptor();
  stopping_ = true;
  connections_.JoinFor(grace);
  connections_.Cancel();
  connections_.Join();
}

void Listener::Admit(Descriptor socket, const std::string& address) {
  // Saying 503 takes a connection too, so past a margin clients are only hung up on.
  if (open_ >= options_.max_connections + 64) return;
  const bool full = open_ >= options_.max_connections;
  metrics::Set(kConnections, {{"proxy", options_.name}}, ++open_);
  const std::shared_ptr<void> place(nullptr, [this](void* /*none*/) {
    metrics::Set(kConnections, {{"proxy", options_.name}}, --open_);
  });
  connections_.Spawn([this, address, full, place,
                      socket = std::make_shared<Descriptor>(std::move(socket))] {
    const auto wake = std::make_shared<async::Event>();
    Client client{
        wake, {std::move(*socket), options_.new_tls ? options_.new_tls() : nullptr, wake}, address};
    const Status shaken = client.channel.Handshake(kHeadTimeout);
    if (shaken) {
      Converse(client, full);
    } else {
      // Load balancers' probes connect and leave.
      (client.channel.fault().empty() || client.channel.fault().contains("unexpected eof")
           ? log::Debug
           : log::Info)(shaken.error().message, {{"peer", address}});
    }
  });
}

Result<bool> Listener::AwaitHead(Client& client, Reader& request, Duration patience) {
  using Stopwatch = std::chrono::steady_clock;
  Channel& channel = client.channel;
  auto deadline = Stopwatch::now() + patience;
  for (bool begun = false; !ANS_TRY(request.ReadHead(channel.in));) {
    if (!begun && !channel.in.empty()) deadline = Stopwatch::now() + kHeadTimeout;
    begun = begun || !channel.in.empty();
    if (channel.ended() || async::Cancelled() || Stopwatch::now() > deadline) {
      if (!begun) return false;
      return Invalid("the request did not arrive whole within " + FormatDuration(kHeadTimeout));
    }
    client.wake->Reset();
    if (channel.Fill()) {
      if (!begun && channel.in.starts_with('\r')) async::Sleep(0s);  // empty lines may never end
      continue;
    }
    if (stopping_ && !begun) return false;
    client.wake->WaitFor(kLookForStop);
  }
  ANS_TRY(CheckRequest(request.head()));
  return true;
}

void Listener::Converse(Client& client, bool full) {
  const Handler handler = options_.new_handler(client);
  for (Duration patience = kHeadTimeout;; patience = kIdleTimeout) {
    Reader request = Reader::OfRequest();
    const Result<bool> arrived = AwaitHead(client, request, patience);
    if (arrived && !*arrived) break;
    if (stopping_) request.head().keep_alive = false;
    Served served;
    if (!arrived) {
      served.error = arrived.error();
    } else if (full) {
      served.error = {ErrorKind::kUnavailable, "OVERLOADED",
                      fmt::format("all {} connections are in use", options_.max_connections), 1s};
    } else {
      served = handler(request);
    }
    const bool cut_off = served.error && served.status != 0;
    if (served.status == 0) {
      const http::Response refusal = RefusalOf(*served.error);
      served.status = refusal.status;
      served.keep_open = arrived && !full && request.done() && request.head().keep_alive;
      WriteResponse(refusal, request.head().method == "HEAD", served.keep_open, client.channel.out);
    }
    Record(client, request.head(), served);
    // Without the word that all was sent, so that half an answer does not pass for a whole one.
    if (cut_off || !client.channel.FlushAll(kHeadTimeout)) return;
    if (!served.keep_open) break;
    client.channel.Shrink();
    if (!client.channel.in.empty()) async::Sleep(0s);  // a client that pipelines must take turns
  }
  client.channel.Finish();
}

void Listener::Record(const Client& client, const Head& request, const Served& served) const {
  const bool left = served.error && served.error->code == "CLIENT_GONE";
  const std::string status = left && served.status == 410 ? "499" : std::to_string(served.status);
  metrics::Count(kAnswers, {{"proxy", options_.name}, {"status", status}});
  const bool refused = served.error && !left;
  if (refused) metrics::Count(kRefusals, {{"proxy", options_.name}, {"error", served.error->code}});
  // The query is left out, as it may hold a secret.
  (refused ? log::Warn : log::Debug)(refused ? "refused" : "request",
                                     {{"method", Truncate(request.method, 20)},
                                      {"path", Truncate(request.path(), 300)},
                                      {"status", status},
                                      {"caller", served.caller},
                                      {"peer", client.address},
                                      {"error", refused ? served.error->code : ""},
                                      {"reason", refused ? served.error->message : ""}});
}

}  // namespace ans::proxy
