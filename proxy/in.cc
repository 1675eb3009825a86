#include <netdb.h>

#include <thread>

#include "base/async/latest.h"
#include "base/http/socket.h"
#include "base/text/strings.h"
#include "proxy/agent_files.h"
#include "proxy/gate.h"
#include "proxy/proxy.h"
#include "proxy/relay/heads.h"
#include "proxy/relay/upstream.h"
#include "proxy/tls.h"

namespace ans::proxy {
namespace {

// The program's name is the operator's own, so the system resolves it, on a thread that may block.
std::vector<http::Endpoint> AddressesOf(const http::Url& program) {
  if (http::IsIpAddress(program.host)) return {{program.host, program.port}};
  if (http::IsLoopback(program.host)) return {{"127.0.0.1", program.port}, {"::1", program.port}};
  std::vector<http::Endpoint> addresses;
  async::Event resolved;
  const std::jthread resolver([&] {
    const addrinfo hints{.ai_socktype = SOCK_STREAM};
    addrinfo* found = nullptr;
    if (getaddrinfo(program.host.c_str(), nullptr, &hints, &found) == 0) {
      for (const addrinfo* one = found; one != nullptr; one = one->ai_next) {
        addresses.push_back({http::AddressText(one->ai_addr), program.port});
      }
      freeaddrinfo(found);
    }
    resolved.Set();
  });
  resolved.Wait();
  return addresses;
}

// What follows from the agent's files.
struct Site {
  std::optional<TlsMaker> tls;
  std::string host;
  std::vector<std::string> documents;
  std::vector<std::string> origins;
};

class Inbound final : public Proxy {
 public:
  explicit Inbound(InOptions options) : options_(std::move(options)) {}

  Status Start(const Clock& clock) {
    gate_ = ANS_TRY(Gate::Create(options_.common, options_.policy, clock));
    if (options_.to.scheme == "https") {
      program_tls_ = ANS_TRY(
          TlsMaker::ForProgram(options_.common.verifier.fetch.trusted_roots, options_.to.host));
    }
    listener_ = ANS_TRY(In("--listen", Listener::Open(options_.common.listen)));
    port_ = listener_->port();
    ANS_TRY(In("--dir", folder_.Start(options_.dir, options_.tls ? "server" : "",
                                      [this](const AgentFiles& files) { return Take(files); })));
    ListenerOptions serving{.name = "in", .new_handler = [this](Client& client) -> Handler {
                              return std::bind_front(&Connection::Serve,
                                                     std::make_shared<Connection>(*this, client));
                            }};
    if (options_.tls) serving.new_tls = [this] { return (*site_.Get()->tls)(); };
    listener_->Start(std::move(serving));
    return {};
  }

  [[nodiscard]] int port() const override { return port_; }
  void Stop(Duration grace) override { listener_->Stop(grace); }

 private:
  class Connection {
   public:
    Connection(Inbound& proxy, Client& client)
        : proxy_(proxy),
          gate_(*proxy.gate_),
          client_(client),
          fingerprint_(PeerFingerprint(client.channel)),
          program_(client, {.url = proxy.options_.to,
                            .dial =
                                [&proxy](const std::shared_ptr<async::Event>& wake) {
                                  return Dial(AddressesOf(proxy.options_.to), proxy.program_tls_,
                                              wake);
                                },
                            .look_every = gate_.verdicts().tick()}) {}

    Served Serve(Reader& request) {
      Admitted caller;
      Result<Served> served = Pass(request, caller);
      if (!served) served = Served{.error = served.error()};
      if (caller.peer) served->caller = caller.peer->short_name;
      return *std::move(served);
    }

   private:
    Result<Served> Pass(Reader& request, Admitted& caller) {
      Head& head = request.head();
      const auto site = proxy_.site_.Get();
      if (!ReadsDocument(head, site->documents) && !IsPublicPath(gate_.policy(), head.target)) {
        caller = ANS_TRY(Admit(head, *site));
      }
      Passage passage{.websocket = WantsWebSocket(head), .permitted = [&] {
                        return caller.verdict ? gate_.verdicts().StillGood(caller.verdict)
                                              : Status();
                      }};
      std::optional<Spool> body;
      if (caller.proof) {
        passage.body = &body.emplace();
        ANS_TRY(ReadBodyInto(*body, proxy_.options_.common.max_dpop_body, client_.channel,
                             *client_.wake, request));
        ANS_TRY(gate_.CheckContent(caller, body->Sha256()));
      }
      ANS_TRY(Introduce(head, *site, caller));
      return program_.Pass(request, passage);
    }

    Result<Admitted> Admit(const Head& head, const Site& site) {
      if (fingerprint_.empty()) {
        return gate_.ByProof({head.method, head.target, head.headers, site.origins});
      }
      if (!verdict_) {
        verdict_ =
            ANS_TRY(gate_.VerdictOn(fingerprint_, [&] { return PeerChain(client_.channel); }));
      }
      return gate_.ByCertificate(verdict_);
    }

    Status Introduce(Head& head, const Site& site, const Admitted& caller) const {
      const std::string asked = head.headers.Get("Host").value_or("");
      const bool ours = std::ranges::count(site.origins, "https://" + Lower(asked)) > 0;
      // The receipt alone can be more than a program takes in headers.
      head.headers.RemoveIf([](std::string_view name) {
        return LooksLikeOurs(name) || TellsOfTheClient(name) ||
               EqualsIgnoreCase(name, verify::kReceiptHeader);
      });
      ANS_TRY(program_.Address(head));
      head.headers.Add("X-Forwarded-For", client_.address);
      head.headers.Add("X-Forwarded-Host", ours ? asked : site.host);
      head.headers.Add("X-Forwarded-Proto", "https");
      if (caller.peer) AddIdentityHeaders(*caller.peer, head.headers);
      return {};
    }

    Inbound& proxy_;
    Gate& gate_;
    Client& client_;
    std::string fingerprint_;
    Verdicts::Held verdict_;
    Upstream program_;
  };

  Status Take(const AgentFiles& files) {
    Site site{.host = files.host, .documents = files.documents, .origins = gate_->policy().origins};
    if (files.credentials) site.tls = ANS_TRY(TlsMaker::ForServer(*files.credentials));
    if (site.origins.empty()) {
      std::vector<int> ports = files.ports;
      if (options_.tls && std::ranges::count(ports, port_) == 0) ports.push_back(port_);
      for (const int port : ports)
        site.origins.push_back(http::Url{"https", files.host, port}.origin());
    }
    site_.Set(std::make_shared<const Site>(std::move(site)));
    return {};
  }

  InOptions options_;
  std::unique_ptr<Gate> gate_;
  std::function<Tls()> program_tls_;
  int port_ = 0;
  async::Latest<const Site> site_;
  FolderWatch folder_;
  std::unique_ptr<Listener> listener_;
};

}  // namespace

Result<std::unique_ptr<Proxy>> StartIn(InOptions options, const Clock& clock) {
  auto proxy = std::make_unique<Inbound>(std::move(options));
  ANS_TRY(proxy->Start(clock));
  return proxy;
}

}  // namespace ans::proxy
