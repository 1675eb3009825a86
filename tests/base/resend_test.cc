// What the HTTP client does when a kept connection closes.
#include <sys/socket.h>

#include "base/http/client.h"
#include "base/http/server.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"
#include "tests/support/relay.h"

namespace ans::http {
namespace {

using test::Must;

class Resend : public testing::TestWithParam<bool> {
 protected:
  Resend() {
    Router router;
    for (const char* method : {"GET", "POST", "PUT", "PATCH", "DELETE"}) {
      router.Add(method, "/{what}", [this](const Request& request) {
        if (request.Param("what") == "cut" && ++arrivals_ == 1) relay_->CutNextAnswer();
        return Response{};
      });
    }
    server_ = Must(Server::Start({.tls = tls_}, router));
    relay_ = std::make_unique<test::Relay>(server_->port());
  }

  static std::optional<TlsCredentials> Credentials() {
    if (!GetParam()) return std::nullopt;
    const std::string both =
        test::Output({"openssl", "req", "-x509", "-newkey", "ed25519", "-noenc", "-subj",
                      "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "-"});
    const std::size_t certificate = both.find("-----BEGIN CERTIFICATE");
    return TlsCredentials{both.substr(certificate), both.substr(0, certificate)};
  }
  static std::string At(int port, const std::string& path) {
    return (GetParam() ? "https" : "http") + ("://127.0.0.1:" + std::to_string(port)) + path;
  }
  Result<Response> SendAndLoseTheAnswer(Call call) {
    Must(client_.Send({.url = At(relay_->port(), "/open")}));
    arrivals_ = 0;
    call.url = At(relay_->port(), "/cut");
    return client_.Send(call);
  }

  const std::optional<TlsCredentials> tls_ = Credentials();
  std::atomic<int> arrivals_ = 0;
  std::unique_ptr<test::Relay> relay_;
  std::unique_ptr<Server> server_;
  Client client_{{.trusted_roots = tls_.value_or(TlsCredentials()).certificate_chain}};
};
INSTANTIATE_TEST_SUITE_P(OverTlsOrNot, Resend, testing::Bool());

TEST_P(Resend, ARequestThatChangesSomethingArrivesOnce) {
  for (const char* method : {"POST", "PUT", "PATCH", "DELETE"}) {
    for (const char* body : {"", "{}"}) {
      EXPECT_TRUE(test::Fails(SendAndLoseTheAnswer({.method = method, .body = body}),
                              ErrorKind::kUnavailable, "may have been carried out"));
      EXPECT_EQ(arrivals_, 1) << method;
    }
  }
}

TEST_P(Resend, AQuestionIsAskedAgain) {
  EXPECT_TRUE(SendAndLoseTheAnswer({}));
  EXPECT_EQ(arrivals_, 2);
  EXPECT_TRUE(SendAndLoseTheAnswer(
      {.method = "POST", .headers = {{"Content-Type", "application/ocsp-request"}}, .body = "x"}));
}

TEST_P(Resend, AConnectionThatWasClosedWhileIdleFailsNoRequest) {
  const Descriptor listener = Must(ListenOn("127.0.0.1", 0));
  const TlsContext context = tls_ ? Must(NewTlsContext(*tls_)) : nullptr;
  async::Event answered;
  async::Event closed;
  async::Group server;
  server.Spawn([&] {
    while (async::WaitReady(listener.get(), async::Io::kRead, 1min)) {
      Socket socket(Descriptor(accept4(listener.get(), nullptr, nullptr, SOCK_NONBLOCK)), context);
      socket.ExpireIn(1min);
      std::array<char, 4096> request{};
      socket.Read(request);
      socket.Write("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n");
      answered.WaitFor(1min);
      socket.Finish();
      closed.Set();
    }
  });
  const Call call{.method = "POST", .url = At(LocalPort(listener), "/")};
  Must(client_.Send(call));
  answered.Set();
  ASSERT_TRUE(closed.WaitFor(1min));
  EXPECT_EQ(Must(client_.Send(call)).status, 200);
}

}  // namespace
}  // namespace ans::http
