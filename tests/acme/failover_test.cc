// A list of two CAs.
#include "tests/acme/list_fixture.h"

namespace ans::acme {
namespace {

using test::Fails;
using test::Must;
using test::Problem;

class Failover : public ListTest {
 protected:
  const std::unique_ptr<Client> client = NewList({At(first), At(second)});
  const http::Response down = http::BodyResponse("text/html", "Maintenance", 503);
};

TEST_F(Failover, TheFirstCaIsUsedUnlessItIsDownRefusesOrIsRateLimited) {
  Issue(*client);
  EXPECT_EQ(second.Requests("/"), 0);
  std::size_t moved = 0;
  for (const auto& answer : {down, Problem(400, "rejectedIdentifier"), test::AccountLimit(1h)}) {
    first.Inject("/order-plz", Always(answer));
    Issue(*client);
    EXPECT_EQ(second.Requests("/finalize-order"), ++moved);
  }
  first.Inject();
  clock.Advance(2h);
  Issue(*client);
  EXPECT_EQ(first.Requests("/finalize-order"), 2);
}

TEST_F(Failover, ARefusalIsFinalOnlyWhenEveryCaHasGivenOne) {
  first.Inject("/order-plz", Always(Problem(400, "rejectedIdentifier", "on our list")));
  second.Inject("/", Always(down));
  for (int run = 0; run < 3; ++run) {
    EXPECT_TRUE(Fails(client->Begin("k", host), ErrorKind::kUnavailable, "on our list"));
  }
  EXPECT_EQ(first.Requests("/order-plz"), 1);
  second.Inject("/order-plz", Always(Problem(400, "rejectedIdentifier", "on ours too")));
  EXPECT_TRUE(Fails(client->Begin("k", host), ErrorKind::kForbidden, "on ours too"));
}

TEST_F(Failover, ACsrThatOneCaRefusesGoesToTheNext) {
  Prove(*client, "k", host);
  first.Inject("/finalize-order", Always(Problem(400, "badCSR")));
  EXPECT_TRUE(IsLost(client->Finalize("k", NewCsr(host)), "badCSR"));
  EXPECT_TRUE(Finish(*client, "k", host).Covers(host));
  EXPECT_EQ(first.Requests("/order-plz"), 1);
}

TEST_F(Failover, APlacedOrderOutlastsAHiccupAndIsKeptUntilAnotherCaHasTakenIt) {
  const auto value = Must(client->Begin("k", host));
  first.Inject("/", Always(down));
  EXPECT_TRUE(Fails(client->Validate("k"), ErrorKind::kUnavailable, "503"));
  EXPECT_EQ(second.Requests("/"), 0);
  clock.Advance(11s);
  second.Inject("/", Always(down));
  EXPECT_TRUE(Fails(client->Validate("k"), ErrorKind::kUnavailable, "503"));
  EXPECT_EQ(Must(client->Begin("k", host)), value);
  second.Inject();
  EXPECT_TRUE(IsLost(client->Validate("k"), "moved on"));
  EXPECT_NE(Must(client->Begin("k", host)), value);
  EXPECT_TRUE(Finish(*client, "k", host).Covers(host));
  EXPECT_EQ(second.Requests("/order-plz"), 1);
}

TEST_F(Failover, AnOrderStaysWithACaThatMayHaveIssued) {
  Prove(*client, "k", host);
  const certs::Csr csr = NewCsr(host);
  first.Inject("/finalize-order", [&](const test::PebbleProxy::Forward& forward) {
    http::Response response = forward();
    if (response.status != 200) return response;
    first.Inject("/", Always(down));
    return down;
  });
  for (int run = 0; run < 3; ++run) {
    EXPECT_TRUE(Fails(client->Finalize("k", csr), ErrorKind::kUnavailable, "503"));
    clock.Advance(1h);
  }
  first.Inject();
  EXPECT_TRUE(test::Eventually([&] { return !Must(client->Finalize("k", csr)).chain.empty(); }));
  EXPECT_EQ(second.Requests("/"), 0);
}

TEST_F(Failover, AnOrderLeavesACaThatSaysThatItHasNotIssued) {
  for (const auto& answer : {Problem(500, "serverInternal"), test::DomainLimit("knot.test", 1h)}) {
    const std::string name = NewHost();
    const certs::Csr csr = NewCsr(name);
    Prove(*client, name, name);
    first.Inject("/finalize-order", Always(answer));
    if (answer.status == 500) {
      EXPECT_TRUE(Fails(client->Finalize(name, csr), ErrorKind::kUnavailable, "why"));
      clock.Advance(11s);
    }
    EXPECT_TRUE(IsLost(client->Finalize(name, csr), "moved on"));
    EXPECT_TRUE(Finish(*client, name, name).Covers(name));
  }
  EXPECT_EQ(second.Requests("/finalize-order"), 2);
}

TEST_F(Failover, ACaThatCannotValidateGetsASecondChanceAndThenIsPassedOver) {
  for (int failure = 0; failure < 2; ++failure) {
    Must(client->Begin("k", host));
    EXPECT_TRUE(IsLost(client->Validate("k"), "DNS challenge"));
    if (failure == 0) clock.Advance(ErrorOf(client->Begin("k", host)).retry_after.value());
  }
  EXPECT_EQ(second.Requests("/"), 0);
  EXPECT_TRUE(Finish(*client, "k", host).Covers(host));
  EXPECT_EQ(second.Requests("/finalize-order"), 1);
}

TEST_F(Failover, ACaThatHangsCostsOnlyTheFirstOrderItsTimeOut) {
  Options impatient = At(first);
  impatient.timeout = 200ms;
  const auto list = NewList({impatient, At(second)});
  async::Event released;
  first.Inject("/", [&](const test::PebbleProxy::Forward&) {
    released.WaitFor(1min);
    return down;
  });
  for (const char* key : {"1", "2", "3"}) EXPECT_TRUE(list->Begin(key, NewHost()));
  EXPECT_EQ(first.Requests("/"), 1);
  released.Set();
}

TEST_F(Failover, EachCertificateGoesBackToItsOwnCaEvenWhenThatIsNoLongerListed) {
  const certs::Certificate of_first = Issue(*client, host);
  const certs::Certificate of_second = Issue(*NewList({At(second)}));
  const bool advises = Must(client->RenewalInfo(of_second)).has_value();
  Must(client->Revoke(of_second, RevocationReason::kKeyCompromise));
  EXPECT_TRUE(second.Sent("/revoke-cert", "payload").back().contains(R"("reason":1)"));
  EXPECT_EQ(first.Requests("/revoke-cert") + first.Requests("/draft-ietf"), 0);
  EXPECT_EQ(second.Requests("/draft-ietf"), advises ? 1 : 0);

  Options next = At(second);
  const auto switched = NewList({next});
  EXPECT_FALSE(switched->Lists(first.directory_url()));
  EXPECT_FALSE(Must(switched->RenewalInfo(of_first)));
  Must(switched->Begin("renewal", host, of_first));
  EXPECT_FALSE(second.Sent("/order-plz", "payload").back().contains("replaces"));
  next.trusted_roots.clear();  // the former CA's are remembered
  Must(NewList({next})->Revoke(of_first, RevocationReason::kSuperseded));
  EXPECT_EQ(first.Requests("/revoke-cert"), 1);
  EXPECT_EQ(second.Requests("/revoke-cert"), 1);
}

TEST_F(Failover, AWrongGuessAtACertificatesCaIsCorrected) {
  Issue(*client);
  const certs::Certificate certificate = Issue(*NewList({At(second)}));
  Must(database.Query("UPDATE acme_certificates SET directory_url = $1, guessed = true",
                      {first.directory_url()}));
  first.Inject("/draft-ietf", Always(Problem(404, "malformed")));
  EXPECT_TRUE(client->Revoke(certificate, RevocationReason::kSuperseded));
  EXPECT_EQ(second.Requests("/revoke-cert"), 1);
  if (!Must(client->RenewalInfo(certificate))) GTEST_SKIP() << "no renewal information here";
  EXPECT_EQ(Must(database.Query("SELECT directory_url FROM acme_certificates WHERE NOT guessed"))
                .at(0)[0]
                .text(),
            second.directory_url());
}

TEST_F(Failover, AKeyChangeReachesEveryAccountEvenIfOneCaHasNone) {
  Issue(*client);
  Issue(*NewList({At(second)}));
  const std::vector<AccountInfo> before = Must(client->Accounts());
  first.Inject("/rollover", Always(Problem(501, "notImplemented")));
  EXPECT_TRUE(Fails(client->ChangeAccountKey(), ErrorKind::kUnavailable,
                    second.directory_url() + ": the key has changed"));
  EXPECT_NE(Must(client->Accounts()).at(1).key_thumbprint, before.at(1).key_thumbprint);
  first.Inject();
  EXPECT_NE(Must(client->ChangeAccountKey()).key_thumbprint, before.at(0).key_thumbprint);
}

TEST_F(Failover, AListMustNameEachCaOnce) {
  const auto create = [&](std::vector<Options> cas) {
    return Client::CreateList(database, *keys, clock, std::move(cas));
  };
  EXPECT_TRUE(Fails(create({}), ErrorKind::kInvalid, "empty"));
  EXPECT_TRUE(Fails(create({At(first), At(first)}), ErrorKind::kInvalid, "listed twice"));
}

}  // namespace
}  // namespace ans::acme
