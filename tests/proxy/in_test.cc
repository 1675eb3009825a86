#include <fmt/format.h>

#include "base/digest.h"
#include "base/http/socket.h"
#include "base/telemetry/metrics.h"
#include "proxy/policy.h"
#include "tests/proxy/stage.h"

namespace ans::test {
namespace {

using testing::AllOf;
using testing::EndsWith;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

class Inbound : public Stage {};

TEST_F(Inbound, NamesAVerifiedCallerWhateverItSaysOfItself) {
  Line line(In(), &caller);
  std::string forged;
  for (const char* name :
       {"X-ANS-Name", "x-ans-name", "X_ANS_Name", "X.ANS.Agent_Id", "XANSFingerprint", "X-Ans-Role",
        "X-Forwarded-For", "X_Forwarded_Host", "Forwarded", "Client-Cert", "Proxy"}) {
    forged += std::string(name) + ": forged\r\n";
  }
  const std::string answer =
      line.Get("/a?b=c", forged + "X-Answer: kept\r\nConnection: X-ANS-Name, X-ANS-Agent-Id\r\n");
  EXPECT_THAT(answer, Not(HasSubstr("forged")));
  const Json seen = Must(ParseJson(answer.substr(answer.find("\r\n\r\n"))));
  EXPECT_EQ(seen["x-ans-name"], caller.short_name());
  EXPECT_EQ(seen["x-ans-agent-id"], caller.id);
  EXPECT_EQ(seen["x-ans-fingerprint"], FormatDigest(caller.identity().chain[0].fingerprint()));
  EXPECT_EQ(seen["x-answer"], "kept");
  EXPECT_EQ(seen["target"], "/a?b=c");
  EXPECT_EQ(seen["host"], fmt::format("127.0.0.1:{}", program->port()));
  EXPECT_EQ(seen["x-forwarded-host"], callee.host);

  line.Send(
      "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2;x=y\r\nhi\r\n0\r\n"
      "X-ANS-Name: forged\r\n\r\n");
  EXPECT_THAT(line.Until("}\n"), AllOf(HasSubstr(R"("body":"hi")"), Not(HasSubstr("forged"))));
  EXPECT_THAT(line.Send("GET /moved HTTP/1.1\r\nHost: a\r\n\r\n").Until("\r\n\r\n"),
              HasSubstr("Location: /here\r\n"));
}

TEST_F(Inbound, RefusesStrangersAndSaysWhyButLeavesTheCardPublic) {
  const int port = In({.allow = {"*.elsewhere.test"}, .public_paths = {"/health", "/docs/*"}});
  Line stranger(port, nullptr);
  for (const char* target :
       {"/", "/health/x", "/docs/../x", "/docs/%2e%2e/x", "/agent-card.json/"}) {
    EXPECT_THAT(stranger.Get(target), AllOf(StartsWith("HTTP/1.1 401"), HasSubstr("mutual TLS")));
  }
  EXPECT_THAT(stranger.Get("/agent-card.json", "Upgrade: websocket\r\nConnection: upgrade\r\n"),
              StartsWith("HTTP/1.1 401"));
  EXPECT_THAT(Line(port, &caller).Get("/?secret"),
              AllOf(StartsWith("HTTP/1.1 403"), HasSubstr("NOT_ALLOWED")));

  Housed impostor{caller, dir.path()};
  Output({"openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=x", "-addext",
          fmt::format("subjectAltName=DNS:{},URI:{}", caller.host, caller.short_name()), "-keyout",
          dir.path() / "identity.key", "-out", dir.path() / "identity.pem"});
  EXPECT_THAT(Line(port, &impostor).Get("/"),
              AllOf(StartsWith("HTTP/1.1 403"), HasSubstr("certificate_chain")));
  EXPECT_EQ(heard, 0);
  EXPECT_THAT(Logged(), AllOf(HasSubstr("NO_IDENTITY"), HasSubstr("certificate_chain"),
                              HasSubstr("is not among those allowed"), Not(HasSubstr("secret"))));
  EXPECT_THAT(metrics::Render(), HasSubstr(R"(refusals_total{error="NOT_ALLOWED",proxy="in"})"));

  for (const char* target : {"/.well-known/agent-card.json", "/health?full", "/docs/a/b.html"}) {
    EXPECT_THAT(stranger.Get(target, "X-ANS-Name: forged\r\n"),
                AllOf(StartsWith("HTTP/1.1 200"), Not(HasSubstr("x-ans-name"))));
  }
}

TEST_F(Inbound, RefusesWhatTwoReadersCouldFrameDifferently) {
  const int port = In();
  const std::string chunks = "\r\n\r\n0\r\n\r\n";
  for (const std::string& rest : std::vector<std::string>{
           "Content-Length: 5\r\nTransfer-Encoding: chunked" + chunks,
           "Transfer-Encoding: chunked\r\nContent-Length: 5" + chunks,
           "Content-Length: 5\r\nContent-Length: 0" + chunks, "Content-Length: 5, 5" + chunks,
           "Content-Length: +5" + chunks, "Content-Length: 99999999999999999999999" + chunks,
           "Transfer-Encoding: gzip" + chunks, "Transfer-Encoding: gzip, chunked" + chunks,
           "Transfer-Encoding: chunked\r\nTransfer-Encoding: identity" + chunks,
           "Transfer-Encoding : chunked" + chunks, "Transfer-Encoding:\r\n chunked" + chunks,
           "A: b\nTransfer-Encoding: chunked" + chunks, "A: b\rTransfer-Encoding: chunked" + chunks,
           "Host: second\r\n\r\n", "Transfer-Encoding: chunked\r\n\r\n0x1\r\na\r\n0\r\n\r\n",
           "Transfer-Encoding: chunked\r\n\r\n1\na\r\n0\r\n\r\n",
           "Transfer-Encoding: chunked\r\n\r\n1\r\naXX0\r\n\r\n"}) {
    EXPECT_THAT(Line(port, &caller).Send("POST / HTTP/1.1\r\nHost: a\r\n" + rest).Until("never"),
                AllOf(StartsWith("HTTP/1.1 400"), EndsWith("<closed>")))
        << rest;
  }
  for (const char* whole : {"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
                            "GET / HTTP/1.1\r\n\r\n", "CONNECT a:1 HTTP/1.1\r\nHost: a\r\n\r\n"}) {
    EXPECT_THAT(Line(port, &caller).Send(whole).Until("never"), StartsWith("HTTP/1.1 400"))
        << whole;
  }
  EXPECT_EQ(heard, 0);
  EXPECT_THAT(Line(port, &caller).Get("/", "Upgrade: h2c\r\nConnection: Upgrade\r\n"),
              AllOf(StartsWith("HTTP/1.1 200"), Not(HasSubstr("h2c"))));
}

TEST_F(Inbound, PassesOnEventsAsTheyComeAndServesEveryKindOfClient) {
  const int port = In();
  Line line(port, &caller);
  line.Send(
      "GET /events HTTP/1.1\r\nHost: a\r\n\r\nHEAD /x HTTP/1.1\r\nHost: a\r\n\r\n"
      "GET https://a/last HTTP/1.1\r\nHost: a\r\n\r\n");
  EXPECT_THAT(line.Until("first"), Not(HasSubstr("second")));
  proceed.Set();
  EXPECT_THAT(line.Until("}\n"),
              testing::ContainsRegex("second.*0\r\n\r\nHTTP/1.1 200.*Length: [1-9].*\r\n\r\n"
                                     "HTTP/1.1 200.*\"/last\""));
  line.Send("POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n");
  EXPECT_THAT(line.Until("\r\n\r\n"), StartsWith("HTTP/1.1 100"));
  EXPECT_THAT(line.Send("hi").Until("}\n"), HasSubstr(R"("body":"hi")"));
  EXPECT_THAT(Line(port, &caller).Send("GET /events HTTP/1.0\r\n\r\n").Until("never"),
              EndsWith("\r\n\r\ndata: first\n\ndata: second\n\n<closed>"));
}

TEST_F(Inbound, NeverMakesABrokenAnswerLookWhole) {
  const Descriptor listener = Must(http::ListenOn("127.0.0.1", 0));
  const int port = In({}, http::LocalPort(listener));
  std::atomic<const char*> script = nullptr;
  async::Group serving;
  serving.Spawn([&] {
    http::AcceptUntilCancelled(listener, [&](Descriptor fd, const std::string& /*address*/) {
      http::Socket socket(std::move(fd), nullptr);
      std::array<char, 4096> request{};
      socket.ExpireIn(30s);
      socket.Read(request);
      socket.Write(script.load());
    });
  });
  for (const auto& [sent, start, end] : std::vector<std::array<const char*, 3>>{
           {"HTTP/1.1 200 OK\r\n\r\nall", "HTTP/1.1 200", "all\r\n0\r\n\r\n"},
           {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n", "", "<closed>"},
           {"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf", "", "<closed>"},
           {"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n",
            "HTTP/1.1 502", "}\n"},
           {"HTTP/1.1 101 Go\r\nUpgrade: websocket\r\n\r\n", "HTTP/1.1 502", "}\n"},
           {"", "HTTP/1.1 502", "}\n"}}) {
    script = sent;
    const std::string answer =
        Line(port, &caller).Send("GET / HTTP/1.1\r\nHost: a\r\n\r\n").Until(end);
    EXPECT_THAT(answer, AllOf(StartsWith(start), EndsWith(end), Not(HasSubstr("half\r\n0"))))
        << sent;
  }
}

TEST(Allow, MatchesAHostOrANameAndNoSubdomainByAccident) {
  const proxy::Peer bot{.host = "bot.example.com", .version = "1.2.0"};
  const proxy::Peer below{.host = "evil.bot.example.com", .version = "1.2.0"};
  for (const auto& [pattern, bot_passes, below_passes] :
       std::vector<std::tuple<std::string, bool, bool>>{
           {"Bot.Example.com", true, false},
           {"*.example.com", true, true},
           {"example.com", false, false},
           {"ans://v1.2.0.bot.example.com", true, false},
           {"ans://v*.bot.example.com", true, false},
           {"ans://v1.*.bot.example.com", true, false},
           {"ans://v2.*.bot.example.com", false, false},
           {"ans://v1.2.0.*.example.com", true, true},
           {"ans://*.example.com", true, true}}) {
    const proxy::Policy policy = Must(proxy::Checked({.allow = {pattern}}));
    EXPECT_EQ(proxy::Allows(policy, bot), bot_passes) << pattern;
    EXPECT_EQ(proxy::Allows(policy, below), below_passes) << pattern;
  }
  EXPECT_TRUE(Fails(proxy::Checked({.allow = {"https://a.test"}}), ErrorKind::kInvalid, "--allow"));
  EXPECT_TRUE(Fails(proxy::Checked({.public_paths = {"health"}}), ErrorKind::kInvalid, "--public"));
}

}  // namespace
}  // namespace ans::test
