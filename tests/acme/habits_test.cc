// One CA that is slow, failing or choosy.
#include "tests/acme/list_fixture.h"

namespace ans::acme {
namespace {

using test::Fails;
using test::Must;
using testing::HasSubstr;

class Habits : public ListTest {
 protected:
  Habits() { options.patience = 1s; }

  certs::Csr CsrWithUri() {
    return Must(certs::Csr::Create(Must(certs::PrivateKey::Generate()),
                                   {.dns = {host}, .uris = {"ans://v1.0.0." + host}}));
  }
  // Comes back when it is told to, until it is told no more.
  void AwaitValidation(Client& client) {
    while (const ComeBack later = Must(client.Validate("k"))) clock.Advance(*later);
  }

  Options options = At(first);
};

TEST_F(Habits, AValidationThatStaysPendingIsAnsweredOnceAndReadEverLessOften) {
  const auto validating = test::NewSwitch(true);
  first.Play(test::Boulder(validating));
  Publish(host, Must(NewList({options})->Begin("k", host)));
  Duration waited = 0s;
  const auto wait_until = [&](Duration end) {
    while (waited < end) {
      const Duration later = Must(NewList({options})->Validate("k")).value();
      clock.Advance(later);
      waited += later;
    }
  };
  wait_until(8s);
  EXPECT_LE(first.Requests("/authZ"), 13);
  wait_until(10min);
  EXPECT_LE(first.Requests("/authZ"), 25);
  EXPECT_EQ(first.Requests("/chalZ"), 1);
  *validating = false;
  EXPECT_EQ(Must(NewList({options})->Validate("k")), std::nullopt);
}

TEST_F(Habits, AValidationThatNeverEndsGivesWayToANewOrder) {
  first.Play(test::Boulder(test::NewSwitch(true)));
  options.patience = 0s;
  const auto client = NewList({options});
  Publish(host, Must(client->Begin("k", host)));
  EXPECT_TRUE(Must(client->Validate("k")));
  clock.Advance(61min);
  EXPECT_TRUE(IsLost(client->Validate("k"), "has not finished validating"));
}

TEST_F(Habits, ACaThatRetriesByItselfHasItsErrorShownAndIsNotAnsweredAgain) {
  const auto client = NewList({options});
  Publish(host, Must(client->Begin("k", host)));
  first.Inject("/chalZ", [&](const test::PebbleProxy::Forward& forward) {
    http::Response response = forward();
    if (response.status == 200)
      first.Inject("/authZ", test::Authorization("pending", "processing", "dns"));
    return response;
  });
  for (int run = 0; run < 3; ++run) {
    EXPECT_TRUE(Fails(client->Validate("k"), ErrorKind::kUnavailable, "dns: why"));
  }
  first.Inject();
  AwaitValidation(*client);
  EXPECT_EQ(first.Requests("/chalZ"), 1);
}

TEST_F(Habits, ARetryAfterOfADayIsBelievedOnlyBitByBit) {
  const auto issuing = test::NewSwitch(true);
  first.Play(test::ZeroSsl(issuing));
  const auto client = NewList({At(first)});
  Prove(*client, "k", host);
  const certs::Csr csr = NewCsr(host);
  std::vector<Duration> pauses;
  while (pauses.empty() || pauses.back() < 1h) {
    pauses.push_back(Must(client->Finalize("k", csr)).come_back.value());
    clock.Advance(pauses.back());
    ASSERT_LT(pauses.size(), 15);
  }
  EXPECT_LT(pauses[0] + pauses[1] + pauses[2], 15s);

  // The same goes for an error in place of the order.
  first.Inject("/my-order",
               Always(test::Problem(503, "serverInternal").With("Retry-After", "86400")));
  EXPECT_EQ(ErrorOf(client->Finalize("k", csr)).retry_after, 2s);
  first.Inject();
  *issuing = false;
  EXPECT_FALSE(Must(client->Finalize("k", csr)).chain.empty());
  EXPECT_EQ(first.Requests("/finalize-order"), 1);
}

TEST_F(Habits, FailedValidationsAreTriedAgainSoonAndThenAtMostFiveTimesAnHour) {
  std::vector<Time> failures;
  while (failures.size() < 8) {
    // Neither a new key nor a new instance starts the count afresh.
    const std::string key = std::to_string(failures.size());
    const auto client = NewList({At(first)});
    const auto begun = client->Begin(key, host);
    if (!begun) {
      ASSERT_THAT(begun.error().message, HasSubstr("DNS challenge"));
      clock.Advance(begun.error().retry_after.value());
      continue;
    }
    ASSERT_TRUE(IsLost(client->Validate(key), "DNS challenge"));
    failures.push_back(clock.Now());
  }
  EXPECT_LT(failures[1] - failures[0], 10s);
  for (std::size_t i = 5; i < failures.size(); ++i) EXPECT_GT(failures[i] - failures[i - 5], 1h);
  EXPECT_EQ(first.Requests("/order-plz"), 8);
  const auto client = NewList({At(first)});
  EXPECT_TRUE(Issue(*client).not_after() > clock.Now()) << "other hosts are not held up";
  clock.Advance(61min);
  EXPECT_TRUE(Finish(*client, "7", host).Covers(host));
}

TEST_F(Habits, ACaaRecordThatForbidsTheCaIsFinal) {
  const auto client = NewList({options});
  Must(client->Begin("k", host));
  first.Inject("/chalZ", [&](const test::PebbleProxy::Forward& forward) {
    http::Response response = forward();
    if (response.status == 200)
      first.Inject("/authZ", test::Authorization("invalid", "invalid", "caa"));
    return response;
  });
  const Error error = ErrorOf(client->Validate("k"));
  EXPECT_EQ(error.code, kChallengeFailed);
  EXPECT_FALSE(error.transient());
}

TEST_F(Habits, TheCaIsAskedToLookOnlyAfterTheDelayEvenIfTheClockWasAhead) {
  options.validation_delay = 90s;
  const auto client = NewList({options});
  Publish(host, Must(client->Begin("k", host)));
  clock.Advance(1000h);
  EXPECT_EQ(Must(client->Validate("k")), 90s);
  clock.Advance(-1000h);
  EXPECT_EQ(Must(client->Validate("k")), 90s);
  clock.Advance(60s);
  EXPECT_LE(Must(client->Validate("k")).value(), 30s);
  EXPECT_EQ(first.Requests("/chalZ"), 0);
  AwaitValidation(*client);
  EXPECT_EQ(first.Requests("/chalZ"), 1);
}

TEST_F(Habits, AnOrderThatAGatewayLeftUnansweredIsNotSentAgainAtOnce) {
  const auto client = NewList({At(first)});
  const certs::Certificate current = Issue(*client, host);
  first.Inject("/order-plz", Always(http::BodyResponse("text/html", "Gateway time-out", 504)));
  EXPECT_TRUE(Fails(client->Begin("k", host, current), ErrorKind::kUnavailable, "504"));
  EXPECT_EQ(first.Requests("/order-plz"), 2);
}

TEST_F(Habits, AProfileIsAskedForOnlyIfTheCaOffersIt) {
  options.profile = "sixdays";
  EXPECT_TRUE(Fails(NewList({options})->Begin("k", host), ErrorKind::kUnavailable, "no profile"));
  EXPECT_EQ(first.Requests("/order-plz"), 0);
  first.Inject("/dir", test::PebbleProxy::Patch({{"meta", {{"profiles", {{"default", "x"}}}}}}));
  options.profile = "default";
  Must(NewList({options})->Begin("k", host));
  EXPECT_THAT(first.Sent("/order-plz", "payload").back(), HasSubstr(R"("profile":"default")"));
}

TEST_F(Habits, KeysAndSignaturesThatPublicCasRefuseAreRefusedWithTheRemedy) {
  const auto made = [&](const std::string& words) {
    return Must(
        certs::Csr::Parse(test::Output({"sh", "-c",
                                        "openssl req -new -noenc -keyout /dev/null -subj / -addext "
                                        "subjectAltName=DNS:" +
                                            host + " -newkey " + words})));
  };
  const std::string p256 = "ec -pkeyopt ec_paramgen_curve:P-256";
  const std::pair<std::string, std::string> cases[] = {
      {"ed25519", "an Ed25519 key; make the CSR for a P-256"},
      {"rsa:2560", "2560 bits; make the CSR for"},
      {"rsa:2048 -pkeyopt rsa_keygen_pubexp:65539", "the exponent 65537"},
      {"rsa:2048 -sigopt rsa_padding_mode:pss", "without RSA-PSS"},
      {p256 + " -sha1", "with SHA-256"},
  };
  const auto strict = NewList({options});
  options.takes_any_key = true;
  const auto lenient = NewList({At(second), options});
  for (const auto& [words, remedy] : cases) {
    const certs::Csr csr = made(words);
    EXPECT_TRUE(Fails(strict->CheckCsr(csr), ErrorKind::kInvalid, remedy));
    EXPECT_TRUE(lenient->CheckCsr(csr)) << words;
  }
  EXPECT_TRUE(strict->CheckCsr(made("rsa:2048 -sha512")));
  EXPECT_TRUE(strict->CheckCsr(made(p256)));
}

TEST_F(Habits, AUriNameGoesOnlyToACaThatTakesIt) {
  first.Play(test::Boulder());
  const certs::Csr csr = CsrWithUri();
  EXPECT_TRUE(Fails(NewList({options})->CheckCsr(csr), ErrorKind::kInvalid, "subjectAltName=DNS:"));
  const auto both = NewList({options, At(second)});
  EXPECT_TRUE(both->CheckCsr(csr));
  Publish(host, Must(both->BeginFor("k", host, csr, std::nullopt)));
  AwaitValidation(*both);
  EXPECT_FALSE(Must(both->Finalize("k", csr)).chain.empty());
  EXPECT_EQ(first.Requests("/order-plz"), 0);

  Options told = At(second);
  told.takes_uri_names = false;
  EXPECT_FALSE(NewList({told})->CheckCsr(csr));
}

TEST_F(Habits, AnUnknownCaIsTrustedWithAUriNameUntilItRefusesOneForThat) {
  const auto client = NewList({At(first)});
  const certs::Csr csr = CsrWithUri();
  Prove(*client, "k", host);
  first.Inject("/finalize-order", Always(test::Problem(400, "badCSR", "public key is forbidden")));
  EXPECT_TRUE(Fails(client->Finalize("k", csr), ErrorKind::kInvalid, "forbidden"));
  EXPECT_TRUE(client->CheckCsr(csr));
  first.Inject();
  first.Play(test::Boulder(test::NewSwitch(false), /*named=*/false));
  EXPECT_TRUE(Fails(client->Finalize("k", csr), ErrorKind::kInvalid, "make the CSR without it"));
  EXPECT_TRUE(Fails(NewList({At(first)})->CheckCsr(csr), ErrorKind::kInvalid, "URI name"));
  EXPECT_TRUE(client->CheckCsr(NewCsr(host)));
}

}  // namespace
}  // namespace ans::acme
