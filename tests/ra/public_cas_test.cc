// What a provider sees of a CA's limits, tastes and bad moments, and of a change of CA.
#include "cmd/ansd/server.h"
#include "tests/acme/habits.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"
#include "tests/support/relay.h"

namespace ans::test {
namespace {

using testing::HasSubstr;

// They must be there before the registry starts.
struct Fronts {
  PebbleProxy front;
  PebbleProxy second_front;
  std::string configured = front.directory_url();
};

class PublicCas : public testing::Test, public Fronts, public Registry {
 protected:
  PublicCas() : Registry([this](cmd::Config& config) { config.acme.directory_url = configured; }) {}

  void SwitchTo(const std::string& directory_url, const std::function<void()>& meanwhile = {}) {
    configured = directory_url;
    Restart(meanwhile);
  }
  void Limit(Duration wait) {
    front.Inject("/order-plz", [=](const PebbleProxy::Forward&) { return AccountLimit(wait); });
  }
  Json Shown(const Agent& agent) { return Ok(provider, "GET", agent.path()); }
  Json AwaitDetail(const Agent& agent, const std::string& part) {
    Json status;
    EXPECT_TRUE(Eventually([&] {
      return (status = Shown(agent)).value("waiting_detail", "").contains(part);
    })) << status;
    return status;
  }
  static Json RenewalOf(const Agent& agent) {
    return {{"ans_name", agent.name()}, {"server_certificate_csr", NewCsr(NewKey(), agent.host)}};
  }
  bool IsDue(const Agent& agent) { return Shown(agent)["certificates"]["server"]["renewal_due"]; }
  static Time TimeOf(const Json& text) { return Must(ParseTime(text.get<std::string>())); }
  // Leaves the database as release 0.1.0 would have, and migrates that part again.
  void ForgetTheCas() {
    const auto files = ra::MigrationFiles();
    const auto file = std::ranges::find_if(
        files, [](const EmbeddedFile& each) { return each.name.ends_with("_public_cas.sql"); });
    Sql("DELETE FROM acme_certificates");
    Sql(std::string(file->content.substr(file->content.find("WITH issued"))));
  }

  Agent agent_ = NewAgent();
};

TEST_F(PublicCas, TheDeadlineRunsAgainOnceTheLimitIsOver) {
  Limit(24h);
  Submit(agent_);
  AwaitDetail(agent_, "rate limited until");
  front.Inject("/order-plz", [](const auto&) { return Problem(500, "serverInternal"); });
  Advance(25h);
  const Json status = AwaitDetail(agent_, "serverInternal");
  EXPECT_FALSE(status.contains("waiting_until"));
  EXPECT_LT(std::chrono::abs(TimeOf(status["state_ends_at"]) - clock.Now() - 72h), 1min);
  Advance(73h);
  EXPECT_EQ(AwaitState(agent_, "FAILED")["failure"]["code"], "TIMED_OUT");
}

TEST_F(PublicCas, AValidationThatKeepsFailingEndsAtTheDeadlineWithTheCasReason) {
  front.Inject("/chalZ", [&](const PebbleProxy::Forward& forward) {
    http::Response response = forward();
    if (response.status == 200) front.Inject("/authZ", Authorization("invalid", "invalid", "dns"));
    return response;
  });
  Submit(agent_);
  AwaitDetail(agent_, "dns: why");
  Advance(73h);
  EXPECT_EQ(AwaitState(agent_, "FAILED")["failure"]["code"], "TIMED_OUT");
  EXPECT_THAT(Ok(provider, "GET", agent_.path() + "/history").dump(), HasSubstr("dns: why"));
  EXPECT_TRUE(Eventually([&] { return Sql("SELECT key FROM acme_requests").empty(); }));
  EXPECT_THAT(RecordsOf(agent_.host), testing::IsEmpty());
}

TEST_F(PublicCas, AConnectionThatClosesAfterFinalizeCostsNoSecondOrder) {
  Relay relay(front.port());
  SwitchTo("https://127.0.0.1:" + std::to_string(relay.port()) + "/dir");
  front.Inject("/finalize-order", [&](const PebbleProxy::Forward& forward) {
    http::Response response = forward();
    if (response.status == 200) relay.CutNextAnswer();
    return response;
  });
  Activate(agent_);
  EXPECT_EQ(front.Requests("/order-plz"), 1);
  EXPECT_EQ(front.Requests("/finalize-order"), 1);
}

TEST_F(PublicCas, WhatTheCaWillRefuseIsRefusedAtIntakeInBothDialects) {
  front.Play(Boulder());
  Restart();
  Activate(agent_);
  const std::string host = agent_.host;
  const std::pair<std::string, std::string> cases[] = {
      {NewCsr(Must(certs::PrivateKey::Generate(certs::KeyType::kEd25519)), host), "for a P-256"},
      {Must(certs::Csr::Create(NewKey(), {.dns = {host}, .uris = {"ans://v2.0.0." + host}})).pem(),
       "make the CSR without it"},
  };
  for (const auto& [csr, remedy] : cases) {
    Agent next = NewAgent(host, "2.0.0");
    next.request["server_certificate_csr"] = csr;
    EXPECT_TRUE(Refused(Call(provider, "POST", "/register", next.request), 400, remedy));
    EXPECT_TRUE(Refused(Call(provider, "POST", "/renew",
                             {{"ans_name", agent_.name()}, {"server_certificate_csr", csr}}),
                        400, remedy));
    const Json official{{"agentDisplayName", "Agent"},
                        {"agentHost", host},
                        {"version", "2.0.0"},
                        {"endpoints", {{{"protocol", "MCP"}, {"agentUrl", "https://" + host}}}},
                        {"identityCsrPEM", NewCsr(NewKey(), host)},
                        {"serverCsrPEM", csr}};
    const std::string server = "/v1/agents/" + agent_.id + "/certificates/server";
    for (const auto& [path, body] : {std::pair<std::string, Json>{"/v1/agents/register", official},
                                     {server + "/renewal", {{"serverCsrPEM", csr}}},
                                     {server, {{"csrPEM", csr}}}}) {
      const Reply reply = Call(provider, "POST", path, body);
      EXPECT_EQ(reply.status, 422) << path;
      EXPECT_THAT(reply.body.dump(), HasSubstr(remedy)) << path;
    }
  }
  EXPECT_EQ(front.Requests("/order-plz"), 1);
}

TEST_F(PublicCas, AfterASwitchTheOldCasCertificateIsDueNotInheritedAndRevokedThere) {
  Activate(agent_);
  const std::string staged = Certificates(agent_)["server_certificate"];
  EXPECT_FALSE(IsDue(agent_));
  SwitchTo(second_front.directory_url());
  EXPECT_TRUE(IsDue(agent_));
  Agent heir = NewVersion(agent_, "1.1.0");
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", heir.request), 400, "no longer uses"));

  Ok(provider, "POST", "/renew", RenewalOf(agent_));
  EXPECT_TRUE(Eventually([&] {
    Advance(1s);
    return !IsDue(agent_);
  }));
  Activate(heir);
  Advance(25h);
  EXPECT_TRUE(Eventually([&] { return AcmeStatus(staged) == "Revoked"; }));
  EXPECT_EQ(front.Requests("/revoke-cert"), 1);
  EXPECT_EQ(second_front.Requests("/revoke-cert"), 0);
}

TEST_F(PublicCas, CertificatesFromBeforeTheyRememberedTheirCaAreAssignedToIt) {
  Activate(agent_);
  SwitchTo(second_front.directory_url(), [&] { ForgetTheCas(); });
  EXPECT_TRUE(IsDue(agent_));
  EXPECT_EQ(Sql("SELECT guessed FROM acme_certificates"), "f");

  // Pebble has a new issuer after a restart, as another CA would.
  Testnet::Shared().Control("stop", "pebble");
  Testnet::Shared().Control("start", "pebble");
  Agent before_key_change = NewAgent();
  Agent after_key_change = NewAgent();
  Activate(before_key_change);
  Ok(admin, "POST", "/admin/keys/acme/rotate");
  Activate(after_key_change);
  second_front.Inject("/draft-ietf", [](const auto&) { return Problem(404, "malformed"); });
  Restart([&] { ForgetTheCas(); });
  EXPECT_TRUE(IsDue(agent_));
  EXPECT_FALSE(IsDue(before_key_change));
  EXPECT_FALSE(IsDue(after_key_change));
}

TEST_F(PublicCas, OneWildcardCertificateServesManyAgentsWithoutAnOrder) {
  const std::string wildcard = BuyCertificate(NewKey().pem(), "*.knot.test");
  for (Agent agent : {NewAgent(), NewAgent()}) {
    agent.request.erase("server_certificate_csr");
    agent.request["server_certificate"] = wildcard;
    Activate(agent);
    EXPECT_EQ(Badge(agent)["attestation"]["status"], "VERIFIED");
  }
  EXPECT_EQ(front.Requests("/"), 0);
}

}  // namespace
}  // namespace ans::test
