#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/async/latest.h"
#include "base/text/strings.h"
#include "proxy/own_proofs.h"
#include "proxy/policy.h"
#include "proxy/proxy.h"
#include "proxy/relay/heads.h"
#include "proxy/relay/upstream.h"
#include "proxy/tls.h"

namespace ans::proxy {
namespace {

// A2A's clients call the address that the card gives, which would pass the proxy by.
void PointAtProxy(Json& value, const http::Url& peer, const std::string& proxy) {
  if (value.is_structured()) {
    for (Json& member : value) PointAtProxy(member, peer, proxy);
  } else if (value.is_string()) {
    const auto url = http::Url::Parse(value.get_ref<const std::string&>());
    if (!url || url->host != peer.host || url->port != peer.port) return;
    if (url->scheme == "https") value = "http://" + proxy + url->target;
    if (url->scheme == "wss") value = "ws://" + proxy + url->target;
  }
}

void RewriteCard(std::string& body, const http::Url& peer, const std::string& proxy) {
  const auto card = ParseJson(body);
  if (!card || !card->is_object()) return;
  Json local = *card;
  for (const char* key : {"url", "supportedInterfaces", "additionalInterfaces", "endpoints"}) {
    if (local.contains(key)) PointAtProxy(local[key], peer, proxy);
  }
  if (local == *card) return;
  local.erase("signatures");
  body = DumpJson(local);
}

// Any web page can have a browser call loopback, and would then speak as the agent.
Status CheckNotFromTheWeb(const Head& request, const http::Url& peer) {
  for (const auto& [header, scheme] : {std::pair("Host", "http://"), std::pair("Origin", "")}) {
    const auto value = request.headers.Get(header);
    if (!value) continue;
    const std::string host = http::Url::Parse(scheme + *value).value_or(http::Url()).host;
    if (host == peer.host || http::IsLoopback(host)) continue;
    return Forbidden(std::string(header) + ": " + Quote(*value) +
                     " is neither this machine nor the peer; only local programs may call");
  }
  if (request.headers.Get("Sec-Fetch-Site") != "cross-site") return {};
  return Forbidden("Sec-Fetch-Site: only local programs may call, and no web page");
}

Failure AboutThePeer(Error error) {
  if (error.code == "NOT_VERIFIED") error.code = "PEER_NOT_VERIFIED";
  return Failure(std::move(error));
}

class Outbound final : public Proxy {
 public:
  Outbound(OutOptions options, verify::Verifier verifier, const Clock& clock)
      : options_(std::move(options)),
        verifier_(std::move(verifier)),
        steady_(clock),
        verdicts_(options_.common.recheck, clock) {
    if (options_.dpop) proofs_.emplace(verifier_, options_.common.verifier, clock);
  }

  Status Start() {
    listener_ = ANS_TRY(In("--listen", Listener::Open(options_.common.listen)));
    address_ = {options_.common.listen.address, listener_->port()};
    ANS_TRY(In("--dir", folder_.Start(options_.dir, "identity",
                                      [this](const AgentFiles& files) { return Take(files); })));
    listener_->Start({.name = "out", .new_handler = [this](Client& client) -> Handler {
                        return std::bind_front(&Connection::Serve,
                                               std::make_shared<Connection>(*this, client));
                      }});
    return {};
  }

  [[nodiscard]] int port() const override { return address_.port; }
  void Stop(Duration grace) override { listener_->Stop(grace); }

 private:
  class Connection {
   public:
    Connection(Outbound& proxy, Client& client)
        : proxy_(proxy),
          options_(proxy.options_),
          client_(client),
          peer_(client, {.url = options_.to,
                         .dial = std::bind_front(&Connection::DialPeer, this),
                         .keep_for = 4s,
                         .look_every = proxy.verdicts_.tick()}) {}

    Served Serve(Reader& request) {
      Result<Served> served = Pass(request);
      if (!served) return {.error = served.error()};
      return *std::move(served);
    }

   private:
    Result<Served> Pass(Reader& request) {
      Head& head = request.head();
      ANS_TRY(CheckNotFromTheWeb(head, options_.to));
      Passage passage{.websocket = WantsWebSocket(head), .permitted = [this]() -> Status {
                        const Status good = proxy_.verdicts_.StillGood(verdict_);
                        return good ? good : AboutThePeer(good.error());
                      }};
      if (options_.rewrite_card && IsUsualCardPath(head.path())) {
        head.headers.Remove("Accept-Encoding");
        passage.edit_body = [this](std::string& body) {
          RewriteCard(body, options_.to, proxy_.address_.text());
        };
      }
      head.headers.RemoveIf(LooksLikeOurs);
      ANS_TRY(peer_.Address(head));
      // After a renewal on either side, the next request takes a new connection.
      if (tls_ != proxy_.tls_.Get() || (verdict_ && !proxy_.verdicts_.StillGood(verdict_))) {
        peer_.Disconnect();
      }
      std::optional<Spool> body;
      if (proxy_.proofs_) {
        passage.body = &body.emplace();
        ANS_TRY(ReadBodyInto(*body, options_.common.max_dpop_body, client_.channel, *client_.wake,
                             request));
        // Signed last, so that the proof is fresh however long the peer's checks take.
        ANS_TRY(peer_.Connect(head));
        ANS_TRY(proxy_.proofs_->Sign(head, options_.to.origin(), body->Sha256()));
      }
      return peer_.Pass(request, passage);
    }

    Result<std::unique_ptr<Channel>> DialPeer(const std::shared_ptr<async::Event>& wake) {
      tls_ = proxy_.tls_.Get();
      auto channel = ANS_TRY(Dial(ANS_TRY(proxy_.Addresses()), *tls_, wake));
      const std::string fingerprint = PeerFingerprint(*channel);
      if (fingerprint.empty()) return Forbidden("the peer presented no certificate");
      verdict_ = ANS_TRY(
          proxy_.verdicts_.On(fingerprint, [&] { return proxy_.ChecksOf(PeerChain(*channel)); }));
      const auto verified = proxy_.verdicts_.Admit(verdict_);
      if (!verified) return AboutThePeer(verified.error());
      return channel;
    }

    Outbound& proxy_;
    const OutOptions& options_;
    Client& client_;
    std::shared_ptr<const TlsMaker> tls_;
    Verdicts::Held verdict_;
    Upstream peer_;
  };

  struct Resolved {
    std::vector<http::Endpoint> addresses;
    SteadyTime until;
  };

  Status Take(const AgentFiles& files) {
    if (proofs_) ANS_TRY(proofs_->Use(files));
    tls_.Set(std::make_shared<const TlsMaker>(
        ANS_TRY(TlsMaker::ForPeer(proofs_ ? nullptr : &*files.credentials, options_.to.host))));
    return {};
  }

  Checks ChecksOf(const certs::Chain& chain) const {
    const verify::Target target{options_.to.host, static_cast<std::uint16_t>(options_.to.port)};
    return {[this, target, chain] { return verifier_.CheckServer(target, chain); },
            [this, chain](const verify::SealedEntry& agent) {
              return verifier_.CheckStanding(agent, chain.at(0));
            }};
  }

  // Old ones will do while DNS is down, since the verdict is on the certificate.
  Result<std::vector<http::Endpoint>> Addresses() {
    if (options_.connect) return std::vector{*options_.connect};
    const auto last = resolved_.Get();
    if (last && steady_.Now() < last->until) return last->addresses;
    const auto found = verifier_.Addresses(options_.to.host);
    if (!found && !last) return Fail(ErrorKind::kUnavailable, "BAD_GATEWAY", found.error().message);
    Resolved fresh{.until = steady_.Now() + std::min<Duration>(options_.common.recheck, 30s)};
    if (!found) fresh.addresses = last->addresses;
    for (const std::string& address : found.value_or(std::vector<std::string>())) {
      fresh.addresses.push_back({address, options_.to.port});
    }
    resolved_.Set(std::make_shared<const Resolved>(fresh));
    return fresh.addresses;
  }

  OutOptions options_;
  verify::Verifier verifier_;
  SteadyClock steady_;
  http::Endpoint address_;
  async::Latest<const TlsMaker> tls_;
  async::Latest<const Resolved> resolved_;
  Verdicts verdicts_;
  std::optional<OwnProofs> proofs_;
  FolderWatch folder_;
  std::unique_ptr<Listener> listener_;
};

}  // namespace

Result<std::unique_ptr<Proxy>> StartOut(OutOptions options, const Clock& clock) {
  if (!http::IsLoopback(options.common.listen.address)) {
    return Invalid("--listen: must be on loopback, since whoever reaches it speaks as the agent");
  }
  if (options.to.scheme != "https")
    return Invalid("--to: must be https://HOST or https://HOST:PORT");
  options.to.host = ANS_TRY(In("--to", dns::ParseHost(options.to.host))).text();
  verify::Verifier verifier = ANS_TRY(verify::Verifier::Create(options.common.verifier, clock));
  auto proxy = std::make_unique<Outbound>(std::move(options), std::move(verifier), clock);
  ANS_TRY(proxy->Start());
  return proxy;
}

}  // namespace ans::proxy
