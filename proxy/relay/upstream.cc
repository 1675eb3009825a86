#include "proxy/relay/upstream.h"

#include "base/http/socket.h"
#include "base/text/strings.h"
#include "proxy/relay/heads.h"

namespace ans::proxy {
namespace {

constexpr Duration kDialTimeout = 10s;

// Nothing that changes something is ever sent twice.
bool MayRepeat(const Head& request) {
  return (request.method == "GET" || request.method == "HEAD") && !request.has_body() &&
         request.headers.Count("DPoP") == 0;
}

std::string_view BasePath(const http::Url& url) {
  return std::string_view(url.target).substr(0, url.target.find_last_not_of('/') + 1);
}

}  // namespace

Result<std::unique_ptr<Channel>> Dial(const std::vector<http::Endpoint>& addresses,
                                      const std::function<Tls()>& new_tls,
                                      const std::shared_ptr<async::Event>& wake) {
  std::string fault = "the server has no address";
  for (const http::Endpoint& address : addresses) {
    auto socket = http::ConnectTo(address, kDialTimeout);
    if (!socket) {
      fault = socket.error().message;
      continue;
    }
    auto channel =
        std::make_unique<Channel>(*std::move(socket), new_tls ? new_tls() : nullptr, wake);
    const Status shaken = In(address.text(), channel->Handshake(kDialTimeout));
    if (shaken) return channel;
    fault = shaken.error().message;
  }
  return Fail(ErrorKind::kUnavailable, "BAD_GATEWAY", fault);
}

Status Upstream::Address(Head& request) const {
  RemoveHopHeaders(request.headers);
  request.headers.Set("Host", options_.url.authority());
  const std::string_view base = BasePath(options_.url);
  if (base.empty()) return {};
  if (http::PercentDecode(request.path()).value_or("..").contains("..")) {
    return Invalid("the path must not lead out of " + std::string(base));
  }
  request.target = std::string(base) + request.target.substr(request.path() == "/" ? 1 : 0);
  return {};
}

Status Upstream::Connect(const Head& request) {
  if (server_ && used_ &&
      (std::chrono::steady_clock::now() - last_use_ > options_.keep_for ||
       (!MayRepeat(request) && server_->Spoilt()))) {
    server_.reset();
  }
  if (server_) return {};
  used_ = false;
  server_ = ANS_TRY(options_.dial(client_.wake));
  return {};
}

// A server that redirects to itself names the address at which we reach it, and its client cannot.
void Upstream::Relocate(Head& response) const {
  const auto location = response.headers.Get("Location");
  if (!location) return;
  const std::string ours = options_.url.authority() + std::string(BasePath(options_.url)) + "/";
  for (const std::string scheme : {"http://", "https://"}) {
    if (!location->starts_with(scheme + ours)) continue;
    const std::string path = location->substr(scheme.size() + ours.size() - 1);
    if (!path.starts_with("//") && !path.starts_with("/\\")) response.headers.Set("Location", path);
  }
}

Served Upstream::Pass(Reader& request, const Passage& passage) {
  while (true) {
    if (const Status connected = Connect(request.head()); !connected) {
      return {.error = connected.error()};
    }
    const Relayed relayed = Relay({.client = client_.channel,
                                   .server = *server_,
                                   .wake = *client_.wake,
                                   .request = request,
                                   .websocket = passage.websocket,
                                   .body = passage.body,
                                   .permitted = passage.permitted,
                                   .look_every = options_.look_every,
                                   .edit_head = [this](Head& response) { Relocate(response); },
                                   .edit_body = passage.edit_body});
    const bool was_stale = std::exchange(used_, true) && server_->ended() && !relayed.heard;
    last_use_ = std::chrono::steady_clock::now();
    if (relayed.server_reusable) {
      server_->Shrink();
    } else {
      server_.reset();
    }
    if (!was_stale || !MayRepeat(request.head())) {
      return {relayed.status, relayed.error, relayed.client_reusable};
    }
  }
}

}  // namespace ans::proxy
