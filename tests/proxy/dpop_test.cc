#include <fmt/format.h>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "tests/proxy/stage.h"
#include "verify/dpop/checker.h"
#include "verify/dpop/spent_proofs.h"

namespace ans::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::StartsWith;

class Proofs : public Stage {
 protected:
  using Edit = std::function<void(Json& header, Json& payload)>;

  // For POST /task with the body "hi".
  http::Headers Signed(const Edit& edit = [](Json&, Json&) {}) {
    const auto parts =
        Split(Must(verify::SignDpop(caller.identity(), {.method = "POST",
                                                        .url = origins[0] + ":443/task?a",
                                                        .content_sha256 = Sha256("hi"),
                                                        .issued_at = clock.Now()})),
              '.');
    Json header = Must(ParseJson(Must(FromBase64Url(parts[0]))));
    Json payload = Must(ParseJson(Must(FromBase64Url(parts[1]))));
    edit(header, payload);
    const std::string input = Base64Url(header.dump()) + "." + Base64Url(payload.dump());
    return {{"DPoP", input + "." + Base64Url(Must(caller.identity_key.Sign(input)))},
            {"X-SCITT-Receipt", Paper(caller, "receipt")},
            {"X-ANS-Status-Token", Paper(caller, "status-token")}};
  }
  std::string Paper(const Agent& agent, const std::string& kind) {
    return Base64(Download(public_url + "/v1/agents/" + agent.id + "/" + kind));
  }
  Result<verify::DpopCaller> Check(const http::Headers& headers, const std::string& body = "hi") {
    return checker.Check({"POST", "/task?b", headers, origins}, body);
  }

  std::vector<std::string> origins{"https://" + callee.host};
  verify::DpopChecker checker{Must(verify::Verifier::Create(Common().verifier, clock)), {}, clock};
};

TEST_F(Proofs, AreGoodOnceAndOnlyForTheirOwnRequest) {
  const auto refused = [&](const http::Headers& headers, std::string_view why) {
    return Fails(Check(headers), ErrorKind::kUnauthenticated, why);
  };
  const http::Headers good = Signed([](Json&, Json& payload) { payload["unknown"] = 1; });
  EXPECT_TRUE(Fails(Check(good, "changed"), ErrorKind::kUnauthenticated, "ans_content_digest"));
  EXPECT_EQ(Must(Check(good)).peer->token.short_name, caller.short_name());
  EXPECT_TRUE(refused(good, "used before"));

  const std::int64_t now = UnixSeconds(clock.Now());
  for (const auto& [pointer, value] :
       std::vector<std::pair<std::string, Json>>{{"/h/typ", "JWT"},
                                                 {"/h/alg", "none"},
                                                 {"/h/kid", "a"},
                                                 {"/h/jwk/d", "AA"},
                                                 {"/h/jwk", NewKey().public_key().jwk()},
                                                 {"/h/x5c/1", "AA=="},
                                                 {"/p/htm", "GET"},
                                                 {"/p/htu", "https://" + caller.host + "/task"},
                                                 {"/p/htu", origins[0] + ":8443/task"},
                                                 {"/p/htu", origins[0] + "/Task"},
                                                 {"/p/iat", now - 200},
                                                 {"/p/iat", now + 200},
                                                 {"/p/jti", ""},
                                                 {"/p/jti", std::string(129, 'a')},
                                                 {"/p/ath", "AA"},
                                                 {"/p/ans_profile", 2},
                                                 {"/p/ans_content_digest", nullptr}}) {
    EXPECT_TRUE(refused(
        Signed([&](Json& header, Json& payload) {
          (pointer[1] == 'h' ? header : payload)[Json::json_pointer(pointer.substr(2))] = value;
        }),
        Split(pointer, '/')[2]))
        << pointer;
  }
  for (const auto& [name, value, why] : std::vector<std::array<std::string, 3>>{
           {"DPoP", *good.Get("DPoP") + "A", "did not sign"},
           {"X-SCITT-Receipt", Paper(callee, "receipt"), "different agents"},
           {"X-ANS-Status-Token", "?", "X-ANS-Status-Token"},
           {"Authorization", "DPoP token", "ath"}}) {
    http::Headers headers = Signed();
    headers.Set(name, value);
    EXPECT_TRUE(refused(headers, why)) << name;
    headers.Add(name, value);
    EXPECT_TRUE(refused(headers, "twice")) << name;
  }
  http::Headers borrowed = Signed();
  borrowed.Set("X-SCITT-Receipt", Paper(callee, "receipt"));
  borrowed.Set("X-ANS-Status-Token", Paper(callee, "status-token"));
  EXPECT_TRUE(refused(borrowed, "does not list"));

  http::Headers late = Signed([&](Json&, Json& payload) { payload["iat"] = now + 360; });
  Must(Check(Signed()));
  clock.Advance(6min);
  EXPECT_TRUE(refused(late, "expired"));
}

TEST_F(Proofs, ReachTheProgramOnlyWithTheBodyThatWasSigned) {
  const int port = In();
  std::string head = "POST /task HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n";
  const http::Headers headers = Signed();
  for (const auto& [name, value] : headers.lines()) head += fmt::format("{}: {}\r\n", name, value);
  const auto post = [&](const std::string& body) {
    return Line(port, nullptr).Send(head + "\r\n2\r\n" + body + "\r\n0\r\n\r\n").Until("}\n");
  };
  EXPECT_THAT(post("ho"), AllOf(StartsWith("HTTP/1.1 401"), HasSubstr("ans_content_digest")));
  EXPECT_EQ(heard, 0);
  EXPECT_THAT(post("hi"), HasSubstr(caller.short_name()));
  EXPECT_THAT(post("hi"), AllOf(StartsWith("HTTP/1.1 401"), HasSubstr("DPOP_REPLAYED")));
  EXPECT_EQ(heard, 1);
}

TEST_F(Proofs, WithABodyPassAGatewayOnlyIfItShowsTheBodyOrTheOperatorSaysSo) {
  const auto ask = [&](int port, const std::string& body) {
    http::Headers headers = Signed();
    headers.Add("X-Forwarded-Method", "POST");
    headers.Add("X-Forwarded-Host", callee.host);
    headers.Add("X-Forwarded-Uri", "/task");
    return Must(http::Client().Send({.method = body.empty() ? "GET" : "POST",
                                     .url = fmt::format("http://127.0.0.1:{}/", port),
                                     .headers = headers,
                                     .body = body}));
  };
  const int strict = Keep(proxy::StartAuth({Common()}, clock));
  EXPECT_THAT(ask(strict, "").body, HasSubstr("BODY_NOT_CHECKED"));
  EXPECT_EQ(ask(strict, "ho").status, 401);
  EXPECT_EQ(ask(strict, "hi").headers.Get("X-ANS-Name"), caller.short_name());
  EXPECT_EQ(ask(Keep(proxy::StartAuth({Common(), {}, false}, clock)), "").status, 200);
  EXPECT_THAT(
      ask(Keep(proxy::StartAuth({Common(), {.origins = {"https://b.test"}}}, clock)), "hi").body,
      HasSubstr("htu"));
}

TEST(SpentProofs, OneCallerCannotFillThemAndAClockThatGoesBackRevivesNone) {
  verify::SpentProofs spent(128);
  const Time now = SystemClock().Now();
  int taken = 0;
  while (spent.Spend("greedy", std::to_string(taken), now + 2min, now)) ++taken;
  EXPECT_EQ(taken, 64);
  Must(spent.Spend("quiet", "0", now + 2min, now));
  Must(spent.Spend("greedy", "later", now + 5min, now + 3min));
  EXPECT_EQ(spent.size(), 1);
  EXPECT_TRUE(
      Fails(spent.Spend("quiet", "0", now + 2min, now), ErrorKind::kUnauthenticated, "used"));
}

}  // namespace
}  // namespace ans::test
