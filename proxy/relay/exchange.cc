#include "proxy/relay/exchange.h"

#include <fmt/format.h>

#include "base/http/framing.h"
#include "base/text/strings.h"
#include "proxy/relay/heads.h"

namespace ans::proxy {
namespace {

using Stopwatch = std::chrono::steady_clock;

// For a body that stops coming, or bytes that are not taken. An agent may think for any time, and a
// stream may be silent: TCP's keep-alive finds a peer that is gone.
constexpr Duration kStallTimeout = 5min;
// A client that closes its side has mostly left, but some only say that they have sent all.
constexpr Duration kHalfClosedTimeout = 3s;
constexpr std::size_t kMaxEditedBytes = std::size_t{2} << 20;
constexpr std::size_t kMaxPipelinedBytes = 16384;
constexpr int kStepsInOneTurn = 32;

Failure BadGateway(std::string message) {
  return Fail(ErrorKind::kUnavailable, "BAD_GATEWAY", std::move(message));
}

class Pump {
 public:
  explicit Pump(const Exchange& exchange)
      : exchange_(exchange),
        client_(exchange.client),
        server_(exchange.server),
        request_(exchange.request.head()),
        response_(Reader::OfResponse(request_.method == "HEAD")) {}

  Relayed Run() && {
    WriteHead(request_, exchange_.websocket ? kUpgradeLines : "", server_.out);
    if (const Status ran = Loop(); !ran) {
      relayed_.error = ran.error();
      return relayed_;
    }
    const bool whole = RequestSent() && !tunnel_;
    relayed_.client_reusable = whole && keep_client_;
    relayed_.server_reusable = whole && response_.head().keep_alive && server_.in.empty() &&
                               server_.out.empty() && !server_.ended() && !server_.deaf();
    return relayed_;
  }

 private:
  static constexpr const char* kUpgradeLines = "Connection: Upgrade\r\nUpgrade: websocket\r\n";

  Status Loop() {
    auto last_move = Stopwatch::now();
    for (int steps = 1;; ++steps) {
      exchange_.wake.Reset();
      ANS_TRY(exchange_.permitted());
      const bool sent = ANS_TRY(tunnel_ ? Pass(client_, server_) : SendRequest());
      const bool received = ANS_TRY(tunnel_ ? Pass(server_, client_) : ReceiveResponse());
      if (client_.deaf()) return Fail(ErrorKind::kGone, "CLIENT_GONE", "the client went away");
      if (Finished()) return {};
      if (sent || received) {
        last_move = Stopwatch::now();
        if (steps % kStepsInOneTurn == 0) async::Sleep(0s);  // a fast stream must not hold a thread
      } else {
        ANS_TRY(CheckPatience(Stopwatch::now() - last_move));
        exchange_.wake.WaitFor(exchange_.look_every);
        steps = 0;
      }
      if (async::Cancelled()) return Unavailable("the proxy is stopping");
    }
  }

  [[nodiscard]] bool RequestSent() const {
    return exchange_.body != nullptr ? exchange_.body->taken() : exchange_.request.done();
  }

  [[nodiscard]] bool Finished() const {
    return client_.out.empty() && (tunnel_ ? server_.ended() && server_.in.empty() : answered_);
  }

  Status CheckPatience(Stopwatch::duration silent) const {
    if (client_.ended() && silent > (tunnel_ ? 0s : kHalfClosedTimeout) && server_.out.empty() &&
        client_.out.empty()) {
      return Fail(ErrorKind::kGone, "CLIENT_GONE", "the client went away");
    }
    if (silent < kStallTimeout) return {};
    if (!server_.out.empty()) return BadGateway("the server stopped reading the request");
    if (client_.out.empty() && (RequestSent() || relayed_.status != 0)) return {};
    return Invalid("the client neither sent nor read for " + FormatDuration(kStallTimeout));
  }

  static Result<bool> Pass(Channel& from, Channel& to) {
    bool moved = false;
    if (to.out.empty()) {
      moved = !from.in.empty() || from.Fill();
      to.out.swap(from.in);
    }
    return to.Flush() || moved;
  }

  Result<bool> SendRequest() {
    bool moved = false;
    if (RequestSent()) {
      // Only to notice that the client leaves. What it sends is its next request.
      if (client_.in.size() < kMaxPipelinedBytes) moved = client_.Fill();
    } else if (server_.out.size() < kMaxPipelinedBytes && !server_.deaf()) {
      moved = ANS_TRY(TakeRequestBody());
    }
    return server_.Flush() || moved;
  }

  Result<bool> TakeRequestBody() {
    if (exchange_.body != nullptr) {
      ANS_TRY(exchange_.body->Take(server_.out));
      return true;
    }
    const std::size_t before = client_.in.size();
    content_.clear();
    ANS_TRY(exchange_.request.ReadBody(client_.in, content_));
    WriteContent(content_, request_.chunked, exchange_.request.done(), server_.out);
    if (client_.in.size() < before) return true;
    if (client_.ended()) return Invalid("the connection closed within the request's body");
    return client_.Fill();
  }

  Result<bool> ReceiveResponse() {
    bool moved = false;
    if (client_.out.empty() && !answered_) {
      moved = server_.Fill();
      relayed_.heard = relayed_.heard || !server_.in.empty();
      if (moved) ANS_TRY(ReadResponse());
    }
    return client_.Flush() || moved;
  }

  Status ReadResponse() {
    while (!head_read_) {
      const Result<bool> whole = response_.ReadHead(server_.in);
      if (!whole) return BadGateway("the server's answer is unusable: " + whole.error().message);
      if (!*whole && !server_.ended()) return {};
      if (!*whole) return BadGateway("the server closed the connection without an answer" + Why());
      ANS_TRY(TakeHead(response_.head()));
    }
    if (tunnel_) return {};
    if (!editing_) content_.clear();
    if (const Status read = response_.ReadBody(server_.in, content_); !read) {
      return BadGateway("the server's answer is unusable: " + read.error().message);
    }
    answered_ = response_.done() || (server_.ended() && response_.endless() && !server_.cut());
    if (editing_) {
      ANS_TRY(SendEdited());
    } else {
      WriteContent(content_, send_chunks_, answered_, client_.out);
    }
    if (answered_ || !server_.ended()) return {};
    return BadGateway("the server closed the connection within its answer" + Why());
  }

  [[nodiscard]] std::string Why() const {
    return server_.fault().empty() ? "" : " (" + server_.fault() + ")";
  }

  Status TakeHead(Head& head) {
    if (head.status < 100) return BadGateway("the server's answer has no valid status");
    if (head.status == 101 &&
        (!exchange_.websocket || !EqualsIgnoreCase(head.headers.Joined("Upgrade"), "websocket"))) {
      return BadGateway("the server switched to a protocol that was not asked for");
    }
    RemoveHopHeaders(head.headers);
    if (head.status < 200 || head.status == 204) {
      head.chunked = false;
      head.length.reset();
    }
    if (head.status < 200 && head.status != 101) {
      if (request_.version >= 11) WriteHead(head, "", client_.out);
      response_ = Reader::OfResponse(request_.method == "HEAD");
      return {};
    }
    head_read_ = true;
    tunnel_ = head.status == 101;
    exchange_.edit_head(head);
    editing_ = exchange_.edit_body && head.status == 200 && RequestSent() && !response_.done() &&
               !http::IsCompressed(head.headers);
    content_.clear();
    if (!editing_) SendHead(head);
    return {};
  }

  void SendHead(Head& head) {
    const bool unmeasured = !head.length && !response_.done();
    head.chunked = send_chunks_ = unmeasured && request_.version >= 11;
    keep_client_ = request_.keep_alive && RequestSent() && (send_chunks_ || !unmeasured);
    const char* kept = request_.version >= 11 ? "" : "Connection: keep-alive\r\n";
    const char* lines = keep_client_ ? kept : "Connection: close\r\n";
    WriteHead(head, tunnel_ ? kUpgradeLines : lines, client_.out);
    relayed_.status = head.status;
  }

  Status SendEdited() {
    if (content_.size() > kMaxEditedBytes) {
      return BadGateway(fmt::format("the answer is over the limit of {} bytes", kMaxEditedBytes));
    }
    if (!answered_) return {};
    exchange_.edit_body(content_);
    response_.head().length = content_.size();
    SendHead(response_.head());
    client_.out += content_;
    return {};
  }

  const Exchange& exchange_;
  Channel& client_;
  Channel& server_;
  const Head& request_;
  Reader response_;
  std::string content_;
  Relayed relayed_;
  bool head_read_ = false;
  bool editing_ = false;
  bool send_chunks_ = false;
  bool keep_client_ = false;
  bool answered_ = false;
  bool tunnel_ = false;
};

}  // namespace

Relayed Relay(const Exchange& exchange) { return Pump(exchange).Run(); }

Status ReadBodyInto(Spool& spool, std::uint64_t limit, Channel& client, async::Event& wake,
                    Reader& request) {
  Head& head = request.head();
  const auto check_size = [&](std::uint64_t size) -> Status {
    if (size <= limit) return {};
    return Fail(ErrorKind::kTooLarge, "TOO_LARGE",
                fmt::format("body: larger than the limit of {} bytes for one with DPoP", limit));
  };
  ANS_TRY(check_size(head.length.value_or(0)));
  if (head.version >= 11 && EqualsIgnoreCase(head.headers.Joined("Expect"), "100-continue")) {
    client.out += "HTTP/1.1 100 Continue\r\n\r\n";
    client.FlushAll(kStallTimeout);
  }
  head.headers.Remove("Expect");
  for (int steps = 1;; ++steps) {
    std::string content;
    ANS_TRY(request.ReadBody(client.in, content));
    ANS_TRY(check_size(spool.size() + content.size()));
    ANS_TRY(spool.Append(content));
    if (request.done()) break;
    if (steps % kStepsInOneTurn == 0) async::Sleep(0s);
    wake.Reset();
    if (client.ended() || (!client.Fill() && !wake.WaitFor(kStallTimeout))) {
      return Invalid("the request's body did not arrive whole");
    }
  }
  if (std::exchange(head.chunked, false)) head.length = spool.size();
  return {};
}

}  // namespace ans::proxy
