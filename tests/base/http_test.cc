#include <atomic>
#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/http/client.h"
#include "base/http/fetcher.h"
#include "base/http/server.h"
#include "base/os/file.h"
#include "base/telemetry/metrics.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans::http {
namespace {

using test::Eventually;
using test::Fails;
using test::Must;
using testing::HasSubstr;

TlsCredentials NewCredentials() {
  const test::TempDir dir;
  test::Output({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                "-nodes", "-subj", "/CN=test", "-addext",
                "subjectAltName=IP:127.0.0.1,DNS:site.test", "-keyout", dir.path() / "key", "-out",
                dir.path() / "cert"});
  return {Must(ReadFile(dir.path() / "cert")), Must(ReadFile(dir.path() / "key"))};
}

class Http : public testing::Test {
 protected:
  void Start(ServerOptions options = {}) {
    router_.Post("/echo", [](const Request& request) -> Result<Response> {
      return JsonResponse(ANS_TRY(request.JsonBody()));
    });
    router_.Get("/items/{id}", [](const Request& request) {
      return Cacheable(request, BodyResponse("text/plain", request.Param("id")), "max-age=1")
          .With("X-Note", request.Query("note").value_or("none"));
    });
    router_.Get("/items/all", [](const Request&) { return BodyResponse("text/plain", "literal"); });
    router_.Get("/redirect", [](const Request& request) {
      return Response{.status = 302}.With("Location", request.Query("to").value_or("/redirect"));
    });
    router_.Get("/slow", [this](const Request&) {
      ++waiting_;
      return Response{.status = release_.WaitFor(1h) ? 200 : 503};
    });
    const std::string scheme = options.tls ? "https" : "http";
    server_ = Must(Server::Start(std::move(options), router_));
    url_ = scheme + "://127.0.0.1:" + std::to_string(server_->port());
  }

  Response Get(const std::string& target) { return Must(client_.Send({.url = url_ + target})); }

  // What the server says to bytes that no well-behaved client would send.
  std::string Raw(const std::string& bytes) {
    return test::Exec({"bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/$0; cat >&3; cat <&3",
                       std::to_string(server_->port())},
                      bytes)
        .out;
  }

  Router router_;
  std::atomic<int> waiting_ = 0;
  async::Event release_;
  std::unique_ptr<Server> server_;
  std::string url_;
  Client client_;
};

TEST_F(Http, RoutesByMethodAndPathWithLiteralsFirst) {
  Start();
  EXPECT_EQ(Get("/items/a%2Fb").body, "a/b");
  EXPECT_EQ(Get("/items/all").body, "literal");
  EXPECT_EQ(Get("/items/").status, 404);
  EXPECT_EQ(Get("/echo").headers.Get("allow"), "POST");
  const Response head = Must(client_.Send({.method = "HEAD", .url = url_ + "/items/abc"}));
  EXPECT_EQ(head.headers.Get("Content-Length"), "3");
  EXPECT_THAT(metrics::Render(), HasSubstr(R"(route="/items/{id}",status="200")"));
}

TEST_F(Http, AnUnchangedBodyIsNotSentAgain) {
  Start();
  const std::string tag = Get("/items/1").headers.Get("ETag").value_or("");
  EXPECT_EQ(
      Must(client_.Send({.url = url_ + "/items/1", .headers = {{"If-None-Match", tag}}})).status,
      304);
  EXPECT_EQ(
      Must(client_.Send({.url = url_ + "/items/2", .headers = {{"If-None-Match", tag}}})).status,
      200);
}

TEST_F(Http, OnlyBehindAProxyIsTheClientTheLastForwardedAddress) {
  router_.Get("/peer",
              [](const Request& request) { return BodyResponse("text/plain", request.peer); });
  const auto peer = [&](const Headers& headers) {
    return Must(client_.Send({.url = url_ + "/peer", .headers = headers})).body;
  };
  const char* name = "X-Forwarded-For";
  for (const bool behind_proxy : {false, true}) {
    server_ = Must(Server::Start({.behind_proxy = behind_proxy}, router_));
    url_ = "http://127.0.0.1:" + std::to_string(server_->port());
    const std::string client = behind_proxy ? "2001:db8::2" : "127.0.0.1";
    EXPECT_EQ(peer({{name, "192.0.2.1, 2001:db8::2"}}), client);
    EXPECT_EQ(peer({{name, "192.0.2.1"}, {name, "2001:db8::2"}}), client);
    EXPECT_EQ(peer({{name, "192.0.2.1, unknown"}}), "127.0.0.1");
    EXPECT_EQ(peer({}), "127.0.0.1");
  }
}

TEST_F(Http, TextCannotStartAHeader) {
  Start();
  const Response response = Get("/items/1?note=a+b%0D%0ASet-Cookie:x");
  EXPECT_EQ(response.headers.Get("X-Note"), R"(a b\x0d\x0aSet-Cookie:x)");
  EXPECT_FALSE(response.headers.Get("Set-Cookie"));
}

TEST_F(Http, OurOwnFaultsReachTheClientOnlyAsARequestId) {
  router_.Get("/fault", [](const Request&) -> Response { throw std::runtime_error("secret"); });
  Start();
  const Response response = Get("/fault");
  EXPECT_EQ(response.status, 500);
  EXPECT_THAT(response.body, testing::Not(HasSubstr("secret")));
  EXPECT_THAT(response.body, HasSubstr(response.headers.Get("X-Request-Id").value_or("none")));
}

TEST_F(Http, BadRequestsGetAnAnswerThatStatesTheLimit) {
  Start({.max_body_bytes = 1000, .io_timeout = 300ms});
  EXPECT_TRUE(
      Fails(client_.SendForJson(
                {.method = "POST", .url = url_ + "/echo", .body = std::string(900'000, ' ')}),
            ErrorKind::kTooLarge, "limit of 1000 bytes"));
  const std::string chunked = "POST /echo HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
  EXPECT_THAT(Raw(chunked + "2\r\n[1\r\n1\r\n]\r\n0\r\n\r\n"), HasSubstr("\r\n\r\n[1]"));
  EXPECT_THAT(Raw(chunked + "fff\r\n"), HasSubstr("413"));
  EXPECT_THAT(Raw("GET / HTTP/1.1\r\nA: " + std::string(40'000, 'a')), HasSubstr("413"));
  EXPECT_THAT(Raw("GET /items/%zz HTTP/1.0\r\n\r\n"), HasSubstr("400"));
  EXPECT_THAT(Raw("\x16\x03\x01 hello\r\n\r\n"), HasSubstr("400"));
  EXPECT_THAT(Raw("GET / HTTP/1.1\r\n"), HasSubstr("did not arrive whole"));
}

TEST_F(Http, RequestsAreFramedAsRfc9112Says) {
  router_.Post("/who", [](const Request& request) {
    return BodyResponse("text/plain", "<" + request.headers.Joined("Authorization") + ">");
  });
  Start({.io_timeout = 300ms});
  EXPECT_THAT(Raw("\r\nGET http://a.test/items/7?note=n HTTP/1.0\r\n\r\n"), HasSubstr("X-Note: n"));
  EXPECT_THAT(
      Raw("POST /who HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nAuthorization: a\r\n\r\n"),
      HasSubstr("<>"));
  EXPECT_THAT(Raw("POST /echo HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n1"),
              testing::StartsWith("HTTP/1.1 200"));
  EXPECT_THAT(Raw("POST /echo HTTP/1.0\r\nContent-Encoding: gzip\r\n\r\n"),
              HasSubstr("uncompressed"));
  for (const std::string head :
       {"HTTP/1.1\r\nTransfer-Encoding: gzip", "HTTP/1.1\r\nTransfer-Encoding: gzip, chunked",
        "HTTP/1.0\r\nTransfer-Encoding: chunked", "HTTP/1.1\r\nHost: a\r\nHost: b",
        "HTTP/1.1\r\nContent-Length: 5\r\nTransfer-Encoding: identity"}) {
    EXPECT_THAT(Raw("POST /who " + head + "\r\n\r\n0\r\n\r\nGET /items/smuggled HTTP/1.0\r\n\r\n"),
                testing::AllOf(testing::StartsWith("HTTP/1.1 400"), HasSubstr("Date: "),
                               testing::Not(HasSubstr("smuggled"))))
        << head;
  }
}

TEST_F(Http, AFetchDecodesAsBrowsersDoAndItsLimitIsOnTheResult) {
  router_.Get("/coded/{coding}/{size}", [](const Request& request) {
    const std::string text(std::stoul(request.Param("size")), 'a');
    const std::string& coding = request.Param("coding");
    return BodyResponse("text/plain",
                        coding.ends_with("gzip") ? test::Output({"gzip"}, text) : text, 203)
        .With("Content-Encoding", coding);
  });
  const TlsCredentials credentials = NewCredentials();
  Start({.tls = credentials});
  Fetcher fetcher({.max_bytes = 1000,
                   .allowed_ranges = {Must(AddressRange::Parse("127.0.0.1"))},
                   .trusted_roots = credentials.certificate_chain});
  for (const std::string coding : {"gzip", "x-gzip", "identity", "UTF-8"}) {
    EXPECT_EQ(Must(fetcher.Get(url_ + "/coded/" + coding + "/1000")), std::string(1000, 'a'));
    EXPECT_TRUE(
        Fails(fetcher.Get(url_ + "/coded/" + coding + "/100000"), ErrorKind::kTooLarge, "1000"));
  }
  EXPECT_TRUE(Fails(fetcher.Get(url_ + "/coded/zstd/10"), ErrorKind::kUnavailable, "no answer"));
  EXPECT_EQ(Must(fetcher.Get(url_ + "/redirect?to=/items/a+b%23part")), "a b");
}

TEST_F(Http, StoppingLetsRequestsUnderWayFinish) {
  Start();
  constexpr int kCalls = 60;
  std::atomic<int> served = 0;
  async::Group callers;
  for (int i = 0; i < kCalls; ++i)
    callers.Spawn([&] { served += Get("/slow").status == 200 ? 1 : 0; });
  ASSERT_TRUE(Eventually([&] { return waiting_ == kCalls; }));
  callers.Spawn([&] { server_->Stop(1h); });
  ASSERT_TRUE(Eventually([&] { return !client_.Send({.url = url_ + "/items/1"}); }));
  release_.Set();
  callers.Join();
  EXPECT_EQ(served, kCalls);
}

TEST_F(Http, AFullListenerShedsWith503) {
  Start({.max_connections = 1});
  async::Group caller;
  caller.Spawn([&] { EXPECT_FALSE(client_.Send({.url = url_ + "/slow"})); });
  ASSERT_TRUE(Eventually([&] { return waiting_ == 1; }));
  EXPECT_EQ(Get("/items/1").status, 503);
}

TEST_F(Http, AStreamRunsUntilTheClientLeaves) {
  std::atomic<bool> ended = false;
  router_.Get("/stream", [&](const Request&) {
    return Response{.stream = [&](const Send& send) {
      while (send("tick\n")) async::Sleep(1ms);
      ended = true;
    }};
  });
  Start();
  std::string heard;
  Must(client_.Send({.url = url_ + "/stream", .on_data = [&](std::string_view piece) {
                       return (heard += piece).size() < 15;
                     }}));
  EXPECT_THAT(heard, testing::StartsWith("tick\ntick\ntick\n"));
  EXPECT_TRUE(Eventually([&] { return ended.load(); }));
}

TEST_F(Http, TheCertificateIsCheckedAndCanBeReplaced) {
  const TlsCredentials first = NewCredentials();
  const TlsCredentials second = NewCredentials();
  Start({.tls = first});
  const auto trusts = [&](const TlsCredentials& credentials) {
    return Client({.trusted_roots = credentials.certificate_chain}).Send({.url = url_}).has_value();
  };
  EXPECT_FALSE(trusts(second));
  EXPECT_FALSE(server_->ReplaceTls({second.certificate_chain, first.private_key}));
  EXPECT_TRUE(trusts(first));
  Must(server_->ReplaceTls(second));
  EXPECT_TRUE(trusts(second));
}

TEST_F(Http, FetchesKeepToTheirLimitsAtEveryRedirect) {
  const TlsCredentials credentials = NewCredentials();
  Start({.tls = credentials});
  const std::string port = std::to_string(server_->port());
  FetchOptions options{
      .max_bytes = 100, .timeout = 2s, .trusted_roots = credentials.certificate_chain};
  options.resolve = [](const std::string& host) {
    return std::vector<std::string>{host == "site.test" ? "127.0.0.1" : "127.0.0.2"};
  };
  EXPECT_TRUE(Fails(Fetcher(options).Get(url_ + "/items/1"), ErrorKind::kForbidden, "127.0.0.1"));

  options.allowed_ranges = {Must(AddressRange::Parse("127.0.0.1"))};
  Fetcher fetcher(options);
  const std::string via = "https://site.test:" + port + "/redirect?to=";
  EXPECT_EQ(Must(fetcher.Get(via + "/items/1")), "1");
  EXPECT_TRUE(
      Fails(fetcher.Get(via + "https://other.test:" + port), ErrorKind::kForbidden, "127.0.0.2"));
  EXPECT_TRUE(
      Fails(fetcher.Get(via + "http://site.test:" + port), ErrorKind::kInvalid, "not an https"));
  EXPECT_TRUE(Fails(fetcher.Get(via + "/redirect"), ErrorKind::kInvalid, "limit of 3"));
  EXPECT_TRUE(
      Fails(fetcher.Get(via + "/items/" + std::string(101, 'a')), ErrorKind::kTooLarge, "100"));
  EXPECT_TRUE(Fails(fetcher.Get(via + "/none"), ErrorKind::kInvalid, "HTTP 404"));
  EXPECT_TRUE(Fails(fetcher.Get(via + "/slow"), ErrorKind::kUnavailable, "timed out"));
}

// Only text is classified here; nothing is contacted.
TEST(Address, OnlyTheOpenInternetIsPublic) {
  for (const char* address : {"8.8.8.8", "172.32.0.1", "2606:4700::1", "::ffff:8.8.8.8"}) {
    EXPECT_TRUE(IsPublic(address)) << address;
  }
  for (const char* address : {"127.0.0.1", "10.1.2.3", "172.31.0.1", "169.254.1.1", "100.64.0.1",
                              "0.0.0.0", "255.255.255.255", "::1", "::", "fe80::1", "fd00::1",
                              "::ffff:10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::", "name"}) {
    EXPECT_FALSE(IsPublic(address)) << address;
  }
}

TEST(Address, EndpointsReadInBothFamilies) {
  EXPECT_EQ(Must(Endpoint::Parse("[::1]:53")).text(), "[::1]:53");
  EXPECT_EQ(Must(Endpoint::Parse("127.0.0.1", 53)).text(), "127.0.0.1:53");
  for (const char* bad : {"127.0.0.1", "host:53", "127.0.0.1:70000", ":53"}) {
    EXPECT_FALSE(Endpoint::Parse(bad)) << bad;
  }
}

}  // namespace
}  // namespace ans::http
