#include "tests/verify/scene.h"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <sys/socket.h>

#include <stdexcept>

#include "base/http/socket.h"
#include "base/text/encoding.h"
#include "tests/harness/judges.h"

namespace ans::test {
namespace {

// Bound to a free port of the loopback address, or connected to `port` there.
Descriptor LoopbackUdp(int port = 0) {
  Descriptor udp(socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  if ((port == 0 ? bind : connect)(udp.get(), generic, sizeof address) != 0) {
    throw std::runtime_error("no UDP socket");
  }
  return udp;
}

}  // namespace

LiveAgent Scene::Launch(Agent agent) {
  Activate(agent);
  if (agent.host.ends_with(".knot.test")) {
    UpdateAsOwner({fmt::format("add _ans-identity._tls.{}. 1 TLSA 3 1 1 {}", agent.host,
                               Hex(agent.identity_key.public_key().sha256()))});
  }
  LiveAgent live{std::move(agent)};
  Reload(live);
  return live;
}

void Scene::Reload(LiveAgent& agent) {
  const Json pem = Certificates(agent);
  agent.identity = Must(certs::ParseChain(pem["identity_certificate"].get<std::string>()));
  agent.server = Must(certs::ParseChain(pem["server_certificate"].get<std::string>()));
  agent.listener = Must(http::Server::Start(
      {.tls = http::TlsCredentials{pem["server_certificate"], agent.server_key.pem()}}, {}));
}

verify::Options Scene::OptionsAt(verify::Tier tier) const {
  return Must(verify::Options::FromEnvironment(tier, environment));
}

verify::Verifier Scene::VerifierAt(verify::Tier tier) const {
  return Must(verify::Verifier::Create(OptionsAt(tier), clock));
}

std::filesystem::path Scene::SiteFile(const std::string& url) const {
  return environment.at("ANS_WEB_ROOT") + url.substr(environment.at("ANS_WEB_URL").size());
}

std::string Verdict(const verify::Report& report) {
  const verify::Check* culprit = report.culprit();
  if (culprit == nullptr) return report.verified() ? "verified" : "no checks";
  return fmt::format("{} {}", culprit->name, verify::OutcomeName(culprit->outcome));
}

std::string Said(const verify::Report& report, const std::string& check) {
  const auto found = std::ranges::find(report.checks, check, &verify::Check::name);
  if (found == report.checks.end()) return "absent";
  return fmt::format("{}: {}", verify::OutcomeName(found->outcome), found->reason);
}

LyingMirror::LyingMirror(std::string origin, Edit edit) {
  http::Router router;
  const auto relay = [this, origin = std::move(origin), edit = std::move(edit)](
                         const http::Request& request) -> Result<http::Response> {
    const http::Response real = ANS_TRY(client_.Send(
        {.method = request.method,
         .url = origin + request.target,
         .headers = {{"Content-Type", request.headers.Get("Content-Type").value_or("text/plain")}},
         .body = request.body}));
    http::Response response{.status = real.status, .body = real.body};
    edit(request.path, response);
    return response;
  };
  router.Get("/{path...}", relay);
  router.Post("/{path...}", relay);
  server_ = Must(http::Server::Start({}, router));
}

std::string LyingMirror::url() const { return fmt::format("http://127.0.0.1:{}", server_->port()); }

LyingResolver::LyingResolver(Lie lie) : socket_(LoopbackUdp()) {
  fibers_.Spawn([this, lie] {
    while (async::WaitReady(socket_.get(), async::Io::kRead, 1h)) Relay(lie);
  });
}

http::Endpoint LyingResolver::address() const { return {"127.0.0.1", http::LocalPort(socket_)}; }

void LyingResolver::Relay(Lie lie) {
  constexpr std::size_t kHeaderBytes = 12;
  constexpr std::size_t kMaxBytes = 4096;
  sockaddr_in client{};
  socklen_t size = sizeof client;
  auto* from = reinterpret_cast<sockaddr*>(&client);
  std::string message(kMaxBytes, '\0');
  const ssize_t asked = recvfrom(socket_.get(), message.data(), kMaxBytes, 0, from, &size);
  if (asked <= 0) return;
  const std::size_t name_end = message.find('\0', kHeaderBytes);
  const bool tlsa = message[name_end + 2] == static_cast<char>(dns::Type::kTlsa);
  // Without the DO bit of the OPT record that follows the question, no signatures are sent.
  if (tlsa && lie == Lie::kStrip) message[name_end + 12] = 0;

  const Descriptor upstream =
      LoopbackUdp(Must(http::Endpoint::Parse(Testnet::Shared().Env("ANS_DNS"))).port);
  send(upstream.get(), message.data(), asked, 0);
  if (!async::WaitReady(upstream.get(), async::Io::kRead, 5s)) return;
  const ssize_t answered = recv(upstream.get(), message.data(), kMaxBytes, 0);
  if (answered <= 0) return;
  // The answer ends with a signature of 64 bytes, and an OPT record of 11.
  if (tlsa && lie == Lie::kGarble) message[answered - 30] ^= 1;
  sendto(socket_.get(), message.data(), answered, 0, from, size);
}

}  // namespace ans::test
