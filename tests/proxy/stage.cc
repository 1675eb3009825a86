#include "tests/proxy/stage.h"

#include <fmt/format.h>

#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "cmd/ansctl/agent/folder.h"

namespace ans::test {
namespace {

verify::Connection DialAs(int port, const Housed* as) {
  const auto identity = as != nullptr ? std::optional(as->identity()) : std::nullopt;
  return Must(verify::Connection::Dial({"127.0.0.1", port}, "any.test",
                                       identity ? &*identity : nullptr, 30s));
}

}  // namespace

verify::Credentials Housed::identity() const {
  return Must(verify::Credentials::Load(dir / "identity.pem", dir / "identity.key"));
}

Line::Line(int port, const Housed* as) : connection_(DialAs(port, as)) {}

Line& Line::Send(std::string_view bytes) {
  (void)connection_.Write(bytes);  // a refusal may come first, and is what the test reads
  return *this;
}

std::string Line::Until(std::string_view end) {
  std::string text;
  while (!text.contains(end)) {
    const auto start = std::chrono::steady_clock::now();
    const std::string more = connection_.Read(40s).value_or("");
    if (std::chrono::steady_clock::now() - start >= 40s) return text + "<silent>";
    if (more.empty()) return text + "<closed>";
    text += more;
  }
  return text;
}

std::string Line::Get(const std::string& target, const std::string& headers) {
  return Send("GET " + target + " HTTP/1.1\r\nHost: any.test\r\n" + headers + "\r\n").Until("}\n");
}

Stage::Stage() {
  http::Router router;
  const auto echo = [this](const http::Request& request) {
    ++heard;
    Json seen{{"target", request.target}, {"body", request.body}};
    for (const auto& [name, value] : request.headers.lines()) {
      seen[Lower(name)] = request.headers.Joined(name);
    }
    return http::JsonResponse(seen);
  };
  router.Get("/{rest...}", echo);
  router.Post("/{rest...}", echo);
  router.Get("/moved", [](const http::Request& request) {
    return http::Response{.status = 307}.With("Location",
                                              "http://" + request.headers.Joined("Host") + "/here");
  });
  router.Get("/events", [this](const http::Request& /*request*/) {
    return http::Response{.stream = [this](const http::Send& send) {
      if (send("data: first\n\n") && proceed.WaitFor(1h)) send("data: second\n\n");
    }};
  });
  program = Must(http::Server::Start({}, router));
  Must(log::SetLevel("warn"));
  log::Redirect([this](std::string_view line) {
    const std::lock_guard lock(mutex_);
    log_.append(line).append("\n");
  });
}

Stage::~Stage() {
  proxies_.clear();
  log::Redirect({});
  (void)log::SetLevel("error");
}

Housed Stage::House(Agent agent) {
  Activate(agent);
  Housed housed{agent, dir.path() / agent.id};
  Refresh(housed);
  return housed;
}

void Stage::Refresh(const Housed& agent) {
  const Json chains = Certificates(agent);
  cmd::AgentFolder folder(agent.dir);
  Must(folder.Lock());
  Must(folder.Write({{"identity.key", agent.identity_key.pem()},
                     {"identity.pem", chains["identity_certificate"]},
                     {"server.key", agent.server_key.pem()},
                     {"server.pem", chains["server_certificate"]},
                     {"registration.json", Ok(agent.owner, "GET", agent.path()).dump()}}));
}

proxy::CommonOptions Stage::Common() const {
  return {{"127.0.0.1", 0},
          Must(verify::Options::FromEnvironment(verify::Tier::kSilver, environment)),
          recheck};
}

int Stage::Keep(Result<std::unique_ptr<proxy::Proxy>> started) {
  return proxies_.emplace_back(Must(std::move(started)))->port();
}

int Stage::In(proxy::Policy policy, std::optional<int> program_port) {
  const http::Url to{"http", "127.0.0.1", program_port.value_or(program->port())};
  return Keep(proxy::StartIn({Common(), std::move(policy), callee.dir, to}, clock));
}

int Stage::Out(int in_port, bool dpop) {
  return Keep(proxy::StartOut({Common(),
                               caller.dir,
                               {"https", callee.host, 443},
                               http::Endpoint{"127.0.0.1", in_port},
                               dpop},
                              clock));
}

Reply Stage::Through(int out_port, const std::string& method, const std::string& target,
                     const Json& body) {
  return Call({}, method, fmt::format("http://127.0.0.1:{}{}", out_port, target), body);
}

std::string Stage::Logged() {
  const std::lock_guard lock(mutex_);
  return log_;
}

}  // namespace ans::test
