#include <mutex>
#include <nlohmann/json.hpp>
#include <set>

#include "base/http/server.h"
#include "base/text/encoding.h"
#include "tests/acme/fixture.h"

namespace ans::acme {
namespace {

using test::Fails;
using test::Must;

http::Response Problem(int status, const std::string& type) {
  return http::JsonResponse({{"type", "urn:ietf:params:acme:error:" + type}, {"detail", "why"}},
                            status);
}

// Pebble behind a proxy, which adds the faults and habits of other CAs.
class Faults : public AcmeTest {
 protected:
  using Forward = std::function<http::Response()>;
  using Fault = std::function<http::Response(const Forward&)>;

  Faults() {
    http::Router router;
    for (const char* method : {"GET", "POST"}) {
      router.Add(method, "/{path...}", [this](const http::Request& r) { return Serve(r); });
    }
    const http::TlsCredentials tls = {Must(ReadFile(PebbleFile("tls.pem"))),
                                      Must(ReadFile(PebbleFile("tls.key")))};
    proxy_ = Must(http::Server::Start({.tls = tls}, router));
    options.directory_url = "https://127.0.0.1:" + std::to_string(proxy_->port()) + "/dir";
    client = NewClient(options);
  }

  // Strikes requests whose path starts with `prefix`, until another fault, or none, is set.
  void Inject(std::string prefix = "", Fault fault = nullptr) {
    const std::lock_guard lock(mutex_);
    prefix_ = std::move(prefix);
    fault_ = std::move(fault);
  }

  // Pebble does the work, but the client never hears of it.
  static http::Response LoseReply(const Forward& forward) {
    http::Response response = forward();
    return response.status == 200 ? http::BodyResponse("text/html", "Bad gateway", 502) : response;
  }

  // Alters the JSON of Pebble's successes.
  static Fault Patch(const Json& patch, const std::string& retry_after = "") {
    return [=](const Forward& forward) {
      http::Response response = forward();
      if (response.status / 100 != 2) return response;
      Json json = Must(ParseJson(response.body));
      json.merge_patch(patch);
      response.body = DumpJson(json);
      if (!retry_after.empty()) response.headers.Set("Retry-After", retry_after);
      return response;
    };
  }

  // A `part` of each JWS that was sent to such a path.
  std::vector<std::string> Sent(std::string_view prefix, const char* part) {
    const std::lock_guard lock(mutex_);
    std::vector<std::string> parts;
    for (const http::Request& request : requests_) {
      if (request.body.empty() || !request.path.starts_with(prefix)) continue;
      parts.push_back(Must(FromBase64Url(Must(request.JsonBody())[part].get<std::string>())));
    }
    return parts;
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
  std::atomic<int> overlaps = 0;

 private:
  http::Response Serve(const http::Request& request) {
    Fault fault;
    {
      const std::lock_guard lock(mutex_);
      requests_.push_back(request);
      if (request.path.starts_with(prefix_)) fault = fault_;
    }
    if (++in_flight_ > 1) ++overlaps;
    const Forward forward = [&] { return AskPebble(request); };
    http::Response response = fault ? fault(forward) : forward();
    --in_flight_;
    return response;
  }

  // Pebble builds its URLs from the Host header, so they lead back to the proxy.
  http::Response AskPebble(const http::Request& request) {
    const http::Response answer =
        Must(upstream_.Send({.method = request.method,
                             .url = directory_.substr(0, directory_.rfind('/')) + request.target,
                             .headers = {{"Host", request.headers.Get("Host").value()},
                                         {"Content-Type", "application/jose+json"}},
                             .body = request.body}));
    http::Response response{.status = answer.status, .body = answer.body};
    for (const char* name : {"Replay-Nonce", "Location"}) {
      if (const auto value = answer.headers.Get(name)) response.headers.Set(name, *value);
    }
    return response;
  }

  const std::string directory_ = Defaults().directory_url;
  http::Client upstream_{{.trusted_roots = Roots()}};
  std::mutex mutex_;
  std::string prefix_;
  Fault fault_;
  std::vector<http::Request> requests_;
  std::atomic<int> in_flight_ = 0;
  std::unique_ptr<http::Server> proxy_;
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
