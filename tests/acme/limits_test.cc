// A CA's rate limits.
#include "acme/list/holds.h"
#include "tests/acme/list_fixture.h"

namespace ans::acme {
namespace {

using test::Fails;
using test::Must;

class Limits : public ListTest {
 protected:
  template <typename T>
  static testing::AssertionResult IsLimited(const Result<T>& result,
                                            std::string_view why = "rate limited until") {
    return Fails(result, ErrorKind::kRateLimited, why);
  }
  // Returns how many of them were placed.
  int BeginThirty() {
    std::atomic<int> placed = 0;
    std::vector<std::function<void()>> tasks(30);
    for (std::size_t i = 0; i < tasks.size(); ++i) {
      tasks[i] = [&, i] {
        const std::string key = std::to_string(i);
        const auto begun = (i % 2 == 0 ? client : other)->Begin(key, "n" + key + "." + host);
        placed += static_cast<int>(begun.has_value());
        EXPECT_TRUE(begun || IsLimited(begun)) << begun.error().message;
      };
    }
    async::All(std::move(tasks));
    return placed;
  }

  const std::unique_ptr<Client> client = NewList({At(first)});
  const std::unique_ptr<Client> other = NewList({At(first)});
};

TEST(ScopeOfLimit, IsWhatTheMessageNamesOrElseTheAccount) {
  const std::pair<std::string, std::string> cases[] = {
      {"too many new orders (300) from this account in the last 3h0m0s", ""},
      {R"(too many certificates (50) already issued for "example.com" in the last)",
       "*.example.com"},
      {"too many certificates already issued for: Example.com. Retry later", "*.example.com"},
      {R"(too many certificates already issued for "b.example.com")", "*.b.example.com"},
      {R"(too many certificates already issued for "counterexample.com")", ""},
      {R"(too many failed authorizations (5) for "a.b.example.com")", "a.b.example.com"},
      {"too many certificates (5) already issued for this exact set of identifiers",
       "a.b.example.com"},
      {"see https://example.com/limits", ""},
  };
  for (const auto& [message, scope] : cases) {
    EXPECT_EQ(ScopeOfLimit(message, "a.b.example.com"), scope) << message;
  }
}

TEST_F(Limits, OfTheAccountHoldOnEveryInstanceAndAreProbedOneOrderAtATime) {
  first.Inject("/order-plz", Always(test::AccountLimit(1h)));
  EXPECT_EQ(BeginThirty(), 0);
  const std::size_t sent = first.Requests("/order-plz");
  EXPECT_LE(sent, 2) << "one for each instance";
  clock.Advance(59min);
  EXPECT_EQ(BeginThirty(), 0);
  EXPECT_TRUE(IsLimited(client->Begin("k", "a.coredns.test")));
  EXPECT_EQ(first.Requests("/order-plz"), sent);

  // With room for many requests in flight, too.
  clock.Advance(2min);
  Options wide = At(first);
  wide.max_in_flight = 8;
  const auto eager = NewList({wide});
  std::vector<std::function<void()>> tasks(8);
  for (std::size_t i = 0; i < tasks.size(); ++i) {
    tasks[i] = [&, i] { EXPECT_TRUE(IsLimited(eager->Begin("e" + std::to_string(i), host))); };
  }
  async::All(std::move(tasks));
  EXPECT_EQ(first.Requests("/order-plz"), sent + 1);

  first.Inject();
  clock.Advance(61min);
  EXPECT_EQ(BeginThirty(), 30);
}

TEST_F(Limits, OnNewOrdersLetThoseThatArePlacedFinish) {
  Publish(host, Must(client->Begin("placed", host)));
  first.Inject("/order-plz", Always(test::AccountLimit(1h)));
  EXPECT_TRUE(IsLimited(client->Begin("k", NewHost())));
  EXPECT_TRUE(Finish(*other, "placed", host).Covers(host));
}

TEST_F(Limits, OfADomainSpareOtherDomainsAndRenewalsUntilOneIsRefused) {
  const certs::Certificate current = Issue(*client, host);
  first.Inject("/order-plz", Always(test::DomainLimit("knot.test", 4 * 24h)));
  const Error error = ErrorOf(client->Begin("new", NewHost()));
  EXPECT_GE(error.retry_after, 4 * 24h);
  first.Inject();
  EXPECT_TRUE(IsLimited(other->Begin("another", NewHost())));
  EXPECT_TRUE(other->Begin("elsewhere", "a.coredns.test"));
  EXPECT_TRUE(other->Begin("renewal", host, current));
  EXPECT_TRUE(IsLimited(other->Begin("another", NewHost())));

  first.Inject("/order-plz", Always(test::DomainLimit("knot.test", 1h)));
  EXPECT_TRUE(IsLimited(client->Begin("refused", host, current)));
  first.Inject();
  EXPECT_TRUE(IsLimited(other->Begin("held", host, current)));
}

TEST_F(Limits, LetRenewalsGoFirstWhenTheyEnd) {
  const certs::Certificate current = Issue(*client, host);
  const std::string fresh = NewHost();
  first.Inject("/order-plz", Always(test::AccountLimit(1h)));
  EXPECT_TRUE(IsLimited(client->Begin("new", fresh)));
  for (const char* key : {"renewal", "stuck"}) {
    EXPECT_TRUE(IsLimited(client->Begin(key, host, current)));
  }
  first.Inject();
  clock.Advance(2h);
  EXPECT_TRUE(IsLimited(other->Begin("new", fresh), "renewals go first"));
  EXPECT_TRUE(client->Begin("renewal", host, current));
  EXPECT_TRUE(IsLimited(other->Begin("new", fresh), "renewals go first"));
  // This minute is on the database's clock.
  Must(database.Query("UPDATE acme_holds SET yielding_since = yielding_since - interval '61 s'"));
  EXPECT_TRUE(other->Begin("new", fresh));
}

TEST_F(Limits, OnChallengesHoldAllAnswersAndLoseNoOrder) {
  const auto exhausted = test::NewSwitch(true);
  first.Play(test::Google(exhausted));
  const std::string later = NewHost();
  Publish(host, Must(client->Begin("1", host)));
  Publish(later, Must(client->Begin("2", later)));
  EXPECT_TRUE(IsLimited(client->Validate("1")));
  EXPECT_TRUE(IsLimited(other->Validate("2")));
  EXPECT_EQ(first.Requests("/chalZ"), 1);
  *exhausted = false;
  clock.Advance(61s);
  EXPECT_EQ(Must(other->Validate("1")), std::nullopt);
  EXPECT_EQ(Must(other->Validate("2")), std::nullopt);
  EXPECT_EQ(first.Requests("/order-plz"), 2);
}

TEST_F(Limits, ThatNameNoTimeAreProbedEverLessOften) {
  first.Inject("/order-plz", Always(test::Problem(429, "rateLimited")));
  Duration waited = 0s;
  while (waited < 1h) {
    const Duration pause = ErrorOf(client->Begin("k", host)).retry_after.value();
    clock.Advance(pause);
    waited += pause;
  }
  EXPECT_LE(first.Requests("/order-plz"), 10);
}

TEST_F(Limits, ThatWereStoredWhileTheClockWasAheadEndWhenItComesBack) {
  clock.Advance(1000h);
  Must(client->Begin("failing", host));
  EXPECT_TRUE(IsLost(client->Validate("failing"), "DNS challenge"));
  first.Inject("/order-plz", Always(test::AccountLimit(1min)));
  EXPECT_TRUE(IsLimited(client->Begin("k", NewHost())));
  first.Inject();
  clock.Advance(-1000h);
  EXPECT_TRUE(other->Begin("failing", host));
}

}  // namespace
}  // namespace ans::acme
