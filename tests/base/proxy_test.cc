#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <mutex>
#include <thread>

#include "base/http/address.h"
#include "base/http/client.h"
#include "base/http/socket.h"
#include "base/http/url.h"
#include "tests/support/expect.h"

namespace ans::http {
namespace {

using test::Must;

// Keeps the first bytes of each connection, and answers 502.
class RecordingProxy {
 public:
  [[nodiscard]] std::string address() const {
    return "127.0.0.1:" + std::to_string(LocalPort(socket_));
  }
  std::string Take() {
    const std::lock_guard lock(mutex_);
    return std::exchange(seen_, "");
  }

 private:
  void Run(const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      pollfd waiting{.fd = socket_.get(), .events = POLLIN};
      if (poll(&waiting, 1, 20) != 1) continue;
      const Descriptor peer(accept4(socket_.get(), nullptr, nullptr, SOCK_CLOEXEC));
      std::array<char, 4096> bytes{};
      const ssize_t size = read(peer.get(), bytes.data(), bytes.size());
      const std::lock_guard lock(mutex_);
      seen_.append(bytes.data(), std::max<ssize_t>(size, 0));
      const std::string_view answer =
          "HTTP/1.1 502 No\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";
      send(peer.get(), answer.data(), answer.size(), MSG_NOSIGNAL);
    }
  }

  Descriptor socket_ = Must(ListenOn("127.0.0.1", 0));
  std::mutex mutex_;
  std::string seen_;
  std::jthread thread_{[this](const std::stop_token& stop) { Run(stop); }};
};

class Proxies : public testing::Test {
 protected:
  static constexpr std::array kVariables{"http_proxy", "https_proxy", "HTTPS_PROXY", "all_proxy",
                                         "ALL_PROXY",  "no_proxy",    "NO_PROXY"};

  // NOLINTBEGIN(concurrency-mt-unsafe): no call is under way
  Proxies() {
    for (const char* name : kVariables) {
      if (const char* value = getenv(name)) saved_[name] = value;
    }
    Router router;
    const auto moved = [](const Request&) { return Response{.status = 307}.With("Location", "/"); };
    router.Get("/moved", moved);
    for (const char* method : {"GET", "POST"}) {
      router.Add(method, "/", [](const Request&) { return Response{.status = 204}; });
    }
    server_ = Must(Server::Start({}, router));
  }
  ~Proxies() override {
    for (const char* name : kVariables) unsetenv(name);
    for (const auto& [name, value] : saved_) setenv(name.c_str(), value.c_str(), 1);
  }
  void Name(const char* variable, const std::string& scheme = "http") {
    for (const char* name : kVariables) unsetenv(name);
    setenv(variable, (scheme + "://" + proxy_.address()).c_str(), 1);
  }
  // NOLINTEND(concurrency-mt-unsafe)

  std::string At(const std::string& origin) {
    return origin + ":" + std::to_string(server_->port()) + "/";
  }
  // The rule does not know this spelling, so it stands for another machine, yet stays on this one.
  std::string Elsewhere(const std::string& scheme = "http") { return At(scheme + "://127.1"); }

  std::map<std::string, std::string> saved_;
  RecordingProxy proxy_;
  std::unique_ptr<Server> server_;
};

TEST(Loopback, IsOneRuleForNamesAndAddresses) {
  for (const char* host : {"localhost", "LocalHost", "localhost.", "127.0.0.1", "127.255.0.9",
                           "[::1]", "[0:0:0:0:0:0:0:1]", "[::ffff:127.0.0.2]", "[::FFFF:7f00:1]"}) {
    EXPECT_TRUE(Must(Url::Parse(std::string("http://") + host)).secure()) << host;
  }
  for (const char* host : {"localhost..", "localhost.example", "notlocalhost", "127.0.0.1.example",
                           "128.0.0.1", "0.0.0.0", "[::]", "[::127.0.0.1]", "[::ffff:10.0.0.1]"}) {
    EXPECT_FALSE(Must(Url::Parse(std::string("http://") + host)).secure()) << host;
  }
  const Url lookalike = Must(Url::Parse("http://127.0.0.1-a.example:81/path"));
  EXPECT_EQ(std::tie(lookalike.host, lookalike.port, lookalike.target),
            std::make_tuple("127.0.0.1-a.example", 81, "/path"));
  for (const char* url : {"http://127.0.0.1:80.example", "http://[::1].example",
                          "http://127.0.0.1@example.com", "http://localhost:80x"}) {
    EXPECT_FALSE(Url::Parse(url)) << url;
  }
  EXPECT_TRUE(IsLoopback("LOCALHOST."));
  EXPECT_TRUE(Must(Url::Parse("https://example.com")).secure());
  EXPECT_FALSE(Must(Url::Parse("ftp://localhost")).secure());
}

TEST_F(Proxies, LoopbackIsReachedWithoutAProxyOrAResolver) {
  Client client;
  Client misled({.resolve = [](const std::string&) -> Result<std::vector<std::string>> {
    return std::vector<std::string>{"127.0.0.99"};
  }});
  for (const char* variable : {"http_proxy", "all_proxy", "ALL_PROXY"}) {
    Name(variable);
    for (const std::string host : {"localhost", "LOCALHOST", "localhost.", "127.0.0.1"}) {
      EXPECT_EQ(Must(client.Send({.url = At("http://" + host)})).status, 204) << host;
      EXPECT_EQ(Must(misled.Send({.url = At("http://" + host)})).status, 204) << host;
    }
    EXPECT_EQ(proxy_.Take(), "") << variable;
  }
}

TEST_F(Proxies, NoCredentialGoesToOneWithoutTls) {
  const std::vector<Call> calls{
      {.url = Elsewhere(), .headers = {{"Authorization", "Bearer secret"}}},
      {.url = Elsewhere(), .headers = {{"X-API-Key", "secret"}}},
      {.url = Elsewhere(), .headers = {{"Accept", "*/*"}, {"X-Yet-Unheard-Of", "secret"}}},
      {.method = "POST", .url = Elsewhere(), .body = "secret"}};
  Client client;
  for (const char* variable : {"http_proxy", "all_proxy", "ALL_PROXY"}) {
    for (const char* scheme : {"http", "socks5h"}) {
      Name(variable, scheme);
      for (const Call& call : calls) EXPECT_EQ(Must(client.Send(call)).status, 204) << variable;
      const Call moved{.url = Elsewhere() + "moved", .headers = calls[0].headers};
      EXPECT_EQ(Must(client.Send(moved)).status, 307) << "a redirect is not followed";
      EXPECT_EQ(proxy_.Take(), "") << variable;
    }
  }
}

TEST_F(Proxies, PublicQuestionsAndTunnelsStillGoThroughOne) {
  Client client;
  Name("all_proxy");
  EXPECT_EQ(Must(client.Send({.url = Elsewhere(), .headers = {{"Accept", "*/*"}}})).status, 502);
  EXPECT_THAT(proxy_.Take(), testing::StartsWith("GET http://"));
  const Call ocsp{.method = "POST",
                  .url = Elsewhere(),
                  .headers = {{"Content-Type", "application/ocsp-request"}}};
  EXPECT_EQ(Must(client.Send(ocsp)).status, 502);
  EXPECT_THAT(proxy_.Take(), testing::StartsWith("POST http://"));

  EXPECT_FALSE(client.Send({.url = Elsewhere("https"), .headers = {{"Authorization", "secret"}}}));
  const std::string seen = proxy_.Take();
  EXPECT_THAT(seen, testing::StartsWith("CONNECT "));
  EXPECT_THAT(seen, testing::Not(testing::HasSubstr("secret")));
}

}  // namespace
}  // namespace ans::http
