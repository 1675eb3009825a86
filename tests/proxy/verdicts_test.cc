#include <fmt/format.h>

#include "base/digest.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "proxy/verdicts.h"
#include "tests/harness/integrity.h"
#include "tests/proxy/stage.h"

namespace ans::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::StartsWith;

// With mutual TLS, and with DPoP.
class Talk : public Stage, public testing::WithParamInterface<bool> {};
INSTANTIATE_TEST_SUITE_P(Dpop, Talk, testing::Bool());

TEST_P(Talk, EndsOnAnOpenStreamWhenTheCallerIsRevoked) {
  const int in = In();
  const int out = Out(in, GetParam());
  const Reply greeting = Through(out, "POST", "/a?b", {{"big", std::string(200'000, 'x')}});
  EXPECT_EQ(greeting.body["x-ans-name"], caller.short_name());
  EXPECT_EQ(greeting.body["body"].get<std::string>().size(), 200'010);
  EXPECT_FALSE(greeting.body.contains("x-scitt-receipt"));

  Line kept(in, &caller);
  EXPECT_THAT(kept.Get("/"), StartsWith("HTTP/1.1 200"));
  std::atomic<bool> streaming = false;
  async::Group revoker;
  revoker.Spawn([&] {
    if (Eventually([&] { return streaming.load(); })) Revoke(caller);
  });
  const auto stream =
      http::Client().Send({.url = fmt::format("http://127.0.0.1:{}/events", out),
                           .on_data = [&](std::string_view) { return streaming = true; }});
  EXPECT_TRUE(Fails(stream, ErrorKind::kUnavailable, "transfer closed"));
  EXPECT_THAT(kept.Get("/"), AllOf(StartsWith("HTTP/1.1 403"), HasSubstr("the agent is REVOKED")));
  EXPECT_EQ(Through(out).status, 403);
}

TEST_P(Talk, GoesOnThroughARenewalOfBothSides) {
  const int in = In();
  const int out = Out(in, GetParam());
  Line stream(in, &caller);
  stream.Send("GET /events HTTP/1.1\r\nHost: a\r\n\r\n").Until("first");
  caller.identity_key = NewKey();
  callee.server_key = NewKey();
  Ok(provider, "POST", "/renew",
     {{"ans_name", caller.name()},
      {"identity_certificate_csr", NewCsr(caller.identity_key, caller.host)}});
  Ok(provider, "POST", "/renew",
     {{"ans_name", callee.name()},
      {"server_certificate_csr", NewCsr(callee.server_key, callee.host)}});
  for (const Housed* agent : {&caller, &callee}) {
    ASSERT_EQ(Await(*agent)["renewal"]["state"], "DONE");
    Refresh(*agent);
  }
  EXPECT_TRUE(Eventually([&] {
    const Reply reply = Through(out);
    EXPECT_EQ(reply.status, 200) << reply.body;
    const auto served =
        Must(verify::Connection::Dial({"127.0.0.1", in}, callee.host, nullptr, 30s));
    return reply.body["x-ans-fingerprint"] ==
               FormatDigest(caller.identity().chain[0].fingerprint()) &&
           served.peer_chain()[0].public_key() == callee.server_key.public_key();
  }));
  proceed.Set();
  EXPECT_THAT(stream.Until("0\r\n\r\n"), HasSubstr("second"));
}

TEST_P(Talk, OutlastsAnOutageOnlyAsLongAsTheStatusProof) {
  const int out = Out(In(), GetParam());
  ASSERT_EQ(Through(out).status, 200);
  Restart([&] {
    clock.Advance(2min);
    EXPECT_TRUE(Eventually([&] { return Logged().contains("could not be checked again"); }));
    const Reply during = Through(out);
    EXPECT_EQ(during.status, 200) << during.body;
    clock.Advance(4min);
    EXPECT_TRUE(Refused(Through(out), 503, callee.host));
  });
  EXPECT_TRUE(Eventually([&] { return Through(out).status == 200; }));
}

class Outbound : public Stage {};

TEST_F(Outbound, SendsNothingToAPeerThatIsNotTheOneAskedFor) {
  const int impostor = Keep(
      proxy::StartIn({Common(), {}, caller.dir, {"http", "127.0.0.1", program->port()}}, clock));
  EXPECT_TRUE(Refused(Through(Out(impostor)), 502, "certificate_chain"));
  const int out = Out(In());
  for (const http::Headers& page : {http::Headers{{"Host", "rebound.example"}},
                                    http::Headers{{"Origin", "https://page.example"}}}) {
    EXPECT_TRUE(Refused(Call({}, "GET", fmt::format("http://127.0.0.1:{}/", out), nullptr, page),
                        403, "only local programs"));
  }
  EXPECT_EQ(heard, 0);
  ASSERT_EQ(Through(out).status, 200);
  Revoke(callee);
  EXPECT_TRUE(Eventually([&] { return Through(out).status == 502; }));

  proxy::OutOptions exposed{Common(), caller.dir, {"https", callee.host, 443}};
  exposed.common.listen.address = "0.0.0.0";
  EXPECT_TRUE(Fails(proxy::StartOut(exposed), ErrorKind::kInvalid, "loopback"));
}

TEST_F(Outbound, ARequestCostsNoLookup) {
  recheck = 1h;
  const int out = Out(In(), true);
  ASSERT_EQ(Through(out).status, 200);
  const auto lookups = [] {
    std::string lines;
    for (const std::string& line : Split(metrics::Render(), '\n')) {
      if (line.starts_with(R"(ans_http_requests_total{listener="public")")) lines += line;
    }
    return lines;
  };
  const std::string before = lookups();
  EXPECT_THAT(before, HasSubstr("/registration/"));
  for (int i = 0; i < 30; ++i) {
    ASSERT_EQ(Must(http::Client().Send({.url = fmt::format("http://127.0.0.1:{}/", out)})).status,
              200);
  }
  EXPECT_EQ(lookups(), before);
}

TEST_F(Outbound, ASuspendedCallerIsRefusedUntilItIsReinstated) {
  Line line(In(), &caller);
  ASSERT_THAT(line.Get("/"), StartsWith("HTTP/1.1 200"));
  Agent swapped = caller;
  swapped.request["agent_card_payload"]["name"] = "Another";
  PublishCard(swapped);
  EXPECT_TRUE(Eventually([&] { return line.Get("/").contains("card: "); }));
  Remediate(*this, caller, ra::Event::kIntegrityFailed);
  EXPECT_TRUE(Eventually([&] { return line.Get("/").contains("the agent is SUSPENDED"); }));
  PublishCard(caller);
  Remediate(*this, caller, ra::Event::kIntegrityRestored);
  EXPECT_TRUE(Eventually([&] { return line.Get("/").starts_with("HTTP/1.1 200"); }));
}

TEST(Verdicts, APeerThatStallsItsOwnChecksIsStillRefusedOnTheRegistrarsWord) {
  std::atomic<int> runs = 0;
  std::atomic<bool> revoked = false;
  const auto good = [] {
    return verify::Report{.agent = verify::SealedEntry{.id = "1"},
                          .checks = {{"status", verify::Outcome::kPassed}},
                          .good_until = SystemClock().Now() + 1h};
  };
  proxy::Checks checks{
      [&] {
        if (runs++ > 0) async::Sleep(1h);
        return good();
      },
      [&](const verify::SealedEntry& /*agent*/) {
        return revoked ? verify::Report{.checks = {{"status", verify::Outcome::kFailed, "ended"}}}
                       : good();
      }};
  proxy::Verdicts verdicts(100ms, SystemClock());
  const auto verdict = Must(verdicts.On(Sha256(""), [&] { return checks; }));
  Must(verdicts.Admit(verdict));
  ASSERT_TRUE(Eventually([&] { return runs == 2; }));
  Must(verdicts.StillGood(verdict));
  revoked = true;
  EXPECT_TRUE(Eventually([&] { return !verdicts.StillGood(verdict); }));
  EXPECT_TRUE(Fails(verdicts.StillGood(verdict), ErrorKind::kForbidden, "ended"));
}

}  // namespace
}  // namespace ans::test
