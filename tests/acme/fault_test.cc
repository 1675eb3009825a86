#include <nlohmann/json.hpp>
#include <set>

#include "tests/acme/fixture.h"
#include "tests/acme/proxy.h"

namespace ans::acme {
namespace {

using test::Fails;
using test::Must;
using test::Problem;

class Faults : public AcmeTest, public test::PebbleProxy {
 protected:
  Faults() {
    options.directory_url = directory_url();
    client = NewClient(options);
  }

  // Pebble does the work, but the client never hears of it.
  static http::Response LoseReply(const Forward& forward) {
    http::Response response = forward();
    return response.status == 200 ? http::BodyResponse("text/html", "Bad gateway", 502) : response;
  }

  // Has the CA answer each new order with the first one, as a CA does while that is unfinished.
  void ShareOrders() {
    Inject("/order-plz", [first = std::make_shared<http::Response>()](const Forward& forward) {
      http::Response response = forward();
      if (response.status != 201) return response;
      if (first->body.empty()) *first = response;
      response.body = first->body;
      return std::move(response).With("Location", first->headers.Get("Location").value());
    });
  }

  Options options = Defaults();
  std::unique_ptr<Client> client;
};

TEST_F(Faults, BadNoncesAreRetriedWithFreshOnesAndNotForEver) {
  Inject("/order-plz", [](const Forward&) { return Problem(400, "badNonce"); });
  EXPECT_TRUE(Fails(client->Begin("k", host), ErrorKind::kUnavailable, "badNonce"));
  const auto headers = Sent("/order-plz", "protected");
  EXPECT_EQ(headers.size(), 10);
  EXPECT_EQ(std::set(headers.begin(), headers.end()).size(), 10);
}

TEST_F(Faults, RefusalsAreSortedIntoTransientAndPermanent) {
  const struct {
    http::Response response;
    ErrorKind kind;
    std::string cause;
    std::optional<std::chrono::seconds> retry_after;
  } cases[] = {
      {Problem(429, "rateLimited").With("Retry-After", "90"), ErrorKind::kRateLimited, "why", 90s},
      {Problem(503, "serverInternal").With("Retry-After", "7"), ErrorKind::kUnavailable, "why", 7s},
      {Problem(500, "malformed"), ErrorKind::kUnavailable, "why"},
      {http::BodyResponse("text/html", "<p>Blocked", 403), ErrorKind::kUnavailable, "HTTP 403"},
      {http::BodyResponse("text/html", "<p>Hello", 201), ErrorKind::kUnavailable, "cannot read"},
      {http::JsonResponse(Json::object(), 201), ErrorKind::kUnavailable, "Location"},
      {Problem(400, "rejectedIdentifier"), ErrorKind::kForbidden, "rejectedIdentifier: why"},
      {Problem(400, "somethingNew"), ErrorKind::kInvalid, "somethingNew"},
  };
  for (const auto& row : cases) {
    Inject("/order-plz", [&](const Forward&) { return row.response; });
    const auto result = client->Begin("k", host);
    ASSERT_TRUE(Fails(result, row.kind, row.cause));
    EXPECT_EQ(result.error().retry_after, row.retry_after);
  }
  const auto headers = Sent("/order-plz", "protected");
  EXPECT_EQ(headers.size(), std::size(cases)) << "the caller backs off, so each is sent once";
  EXPECT_EQ(std::set(headers.begin(), headers.end()).size(), headers.size()) << "fresh nonces";
  Inject();
  EXPECT_TRUE(client->Begin("k", host));
}

TEST_F(Faults, RetryAfterIsHandedToTheCallerAndNothingIsPolledMeanwhile) {
  Publish(host, Must(client->Begin("k", host)));
  Inject("/chalZ", Patch(Json::object(), "3"));
  EXPECT_EQ(Must(client->Validate("k")), 3s);
  EXPECT_EQ(Must(client->Validate("k")), std::nullopt);
  Inject("/finalize-order", Patch({{"status", "processing"}}, "5"));
  const certs::Csr csr = NewCsr(host);
  EXPECT_EQ(Must(client->Finalize("k", csr)).come_back, 5s);
  EXPECT_TRUE(Sent("/my-order", "payload").empty());
  EXPECT_FALSE(Must(client->Finalize("k", csr)).chain.empty());
}

TEST_F(Faults, ASlowCaIsPolledOnlyForAWhile) {
  options.patience = 10ms;
  Prove(*client, "k", host);
  Inject("/", [](const Forward& forward) {
    http::Response response = forward();
    if (!response.body.contains("finalize")) return response;
    return Patch({{"status", "processing"}})([&] { return response; });
  });
  EXPECT_EQ(Must(NewClient(options)->Finalize("k", NewCsr(host))).come_back, 2s);
}

TEST_F(Faults, ACertificateWhoseFinalizeWentUnansweredIsStillFound) {
  const std::string other = NewHost();
  Prove(*client, "resumed", host);
  Prove(*client, "cancelled", other);
  const certs::Csr csr = NewCsr(host);
  Inject("/finalize-order", LoseReply);
  EXPECT_TRUE(Fails(client->Finalize("resumed", csr), ErrorKind::kUnavailable, "502"));
  EXPECT_TRUE(Fails(client->Finalize("cancelled", NewCsr(other)), ErrorKind::kUnavailable, "502"));
  EXPECT_EQ(Must(client->Finalize("resumed", csr)).chain.at(0).public_key(), csr.public_key());
  EXPECT_TRUE(Must(client->Abandon("cancelled")).chain.at(0).Covers(other));
}

TEST_F(Faults, AFinalizeThatNeverArrivedIsSentAgainButNotByAbandon) {
  Prove(*client, "k", host);
  const certs::Csr csr = NewCsr(host);
  Inject("/finalize-order", [](const Forward&) { return Problem(500, "serverInternal"); });
  EXPECT_FALSE(client->Finalize("k", csr));
  Inject();
  EXPECT_TRUE(Must(client->Abandon("k")).chain.empty());
  EXPECT_FALSE(Must(client->Finalize("k", csr)).chain.empty());
}

TEST_F(Faults, AKeyChangeThatWentUnansweredIsCompletedByTheNextRequest) {
  Prove(*client, "k", host);
  const AccountInfo before = Must(client->Account()).value();
  // From the change on nothing gets through, as if the instance had died.
  Inject("/rollover", [&](const Forward& forward) {
    http::Response response = LoseReply(forward);
    if (response.status == 502) Inject("/", [=](const Forward&) { return response; });
    return response;
  });
  EXPECT_FALSE(client->ChangeAccountKey());
  EXPECT_EQ(Must(keys->List()).size(), 2);
  Inject();
  EXPECT_FALSE(Must(NewClient(options)->Finalize("k", NewCsr(host))).chain.empty());
  EXPECT_EQ(Must(client->Account())->url, before.url);
  EXPECT_NE(Must(client->Account())->key_thumbprint, before.key_thumbprint);
  EXPECT_EQ(Must(keys->List()).size(), 1);
}

TEST_F(Faults, AnOrderThatTheCaSharesGivesItsCertificateToOneCallerOnly) {
  ShareOrders();
  const auto value = Must(client->Begin("first", host));
  for (const char* key : {"second", "third"}) EXPECT_EQ(Must(client->Begin(key, host)), value);
  Inject();
  for (const char* key : {"first", "second", "third"}) Prove(*client, key, host);
  const certs::Csr csr = NewCsr(host);
  EXPECT_FALSE(Must(client->Finalize("first", csr)).chain.empty());
  EXPECT_TRUE(Must(client->Abandon("second")).chain.empty());
  EXPECT_TRUE(IsLost(client->Finalize("second", NewCsr(host)), "shared"));
  Must(database.Query("DELETE FROM acme_orders WHERE key = 'first'"));
  EXPECT_TRUE(IsLost(client->Finalize("third", csr), "shared"));
  Prove(*client, "second", host);
  EXPECT_FALSE(Must(client->Finalize("second", NewCsr(host))).chain.empty());
}

TEST_F(Faults, AnotherOrdersFailedChallengeIsNotHeldAgainstThisOne) {
  ShareOrders();
  Must(client->Begin("hasty", host));
  Must(client->Begin("patient", host));
  EXPECT_TRUE(Fails(client->Validate("hasty"), ErrorKind::kForbidden, "ACME CA"));
  EXPECT_TRUE(IsLost(client->Validate("patient"), "invalid"));
}

TEST_F(Faults, AnExpiredAuthorizationLosesTheOrder) {
  const auto value = Must(client->Begin("k", host));
  Inject("/authZ", Patch({{"status", "expired"}}));
  EXPECT_TRUE(IsLost(client->Validate("k"), "expired"));
  Inject();
  EXPECT_NE(Must(client->Begin("k", host)), value);
}

TEST_F(Faults, AChainWithCrlfIsSplitAndOneForAnotherKeyIsNotTaken) {
  Prove(*client, "k", host);
  Inject("/certZ", [](const Forward& forward) {
    http::Response response = forward();
    for (std::size_t at = 0; (at = response.body.find('\n', at)) != std::string::npos; at += 2) {
      response.body.insert(at, "\r");
    }
    return response;
  });
  const certs::Chain chain = Must(client->Finalize("k", NewCsr(host))).chain;
  ASSERT_EQ(chain.size(), 2);
  EXPECT_TRUE(chain[0].IssuedBy(chain[1]));
  Prove(*client, "again", host);
  Inject("/certZ", [&](const Forward&) { return http::Response{.body = certs::ChainPem(chain)}; });
  EXPECT_TRUE(IsLost(client->Finalize("again", NewCsr(host)), "another key"));
}

TEST_F(Faults, ReplacesIsSentOnlyToACaThatHasRenewalInformation) {
  const certs::Certificate first = Issue(*client, host);
  const bool offered = Must(client->RenewalInfo(first)).has_value();
  Must(client->Begin("with", host, first));
  EXPECT_EQ(Sent("/order-plz", "payload").back().contains("replaces"), offered);
  Inject("/dir", Patch({{"renewalInfo", nullptr}}));
  client = NewClient(options);
  EXPECT_FALSE(Must(client->RenewalInfo(first)));
  Must(client->Begin("without", host, first));
  EXPECT_FALSE(Sent("/order-plz", "payload").back().contains("replaces"));
}

TEST_F(Faults, AnOrderThatIsRefusedForItsReplacesIsSentOnceMoreWithout) {
  const certs::Certificate first = Issue(*client, host);
  if (!Must(client->RenewalInfo(first))) GTEST_SKIP() << "this Pebble has no renewal information";
  Inject("/order-plz", [&](const Forward& forward) {
    const bool replaces = Sent("/order-plz", "payload").back().contains("replaces");
    return replaces ? Problem(409, "alreadyReplaced") : forward();
  });
  Must(client->Begin("renewal", host, first));
  const auto orders = Sent("/order-plz", "payload");
  EXPECT_EQ(std::ranges::count_if(
                orders, [](const std::string& order) { return order.contains("replaces"); }),
            1);
  EXPECT_FALSE(orders.back().contains("replaces"));
}

TEST_F(Faults, NewContactsAreToldToTheCaOnce) {
  Must(client->Begin("1", host));
  options.contacts = {"new@example.com"};
  Must(NewClient(options)->Begin("2", host));
  const auto sent = Sent("/my-account", "payload");
  EXPECT_THAT(sent, testing::Contains(R"({"contact":["mailto:new@example.com"]})"));
  Must(NewClient(options)->Begin("3", host));
  EXPECT_EQ(Sent("/my-account", "payload"), sent);
}

TEST_F(Faults, OneRequestInFlightHoldsAcrossInstances) {
  const auto other = NewClient(options);
  std::vector<std::function<void()>> tasks(16);
  for (std::size_t i = 0; i < tasks.size(); ++i) {
    tasks[i] = [&, i] {
      EXPECT_TRUE((i % 2 == 0 ? client : other)->Begin(std::to_string(i), host));
    };
  }
  async::All(std::move(tasks));
  EXPECT_EQ(overlaps, 0);
}

}  // namespace
}  // namespace ans::acme
