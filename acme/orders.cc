#include "acme/orders.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "acme/documents.h"
#include "acme/poller.h"
#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::acme {

// A row of acme_orders.
struct Orders::Order {
  std::string key;
  std::string host;
  std::string account_url;
  std::string url;
  std::string finalize_url;
  std::optional<std::string> authorization_url;
  std::optional<std::string> txt_value;
  std::optional<std::string> thumbprint;
  bool answered = false;
  std::optional<std::string> subject_key;
  std::optional<std::string> chain;
  std::string directory_url;
  bool answer_taken = false;
  std::optional<Time> served_at;
  std::optional<Time> asked_at;
};

namespace {

constexpr Duration kLongestValidation = 1h;
constexpr std::string_view kRememberCa =
    "INSERT INTO acme_certificates (fingerprint, directory_url) VALUES ($1, $2) "
    "ON CONFLICT DO NOTHING";

Failure MayPass(ErrorKind kind, std::string message) {
  return Failure(Error{kind, std::string(kChallengeFailed), std::move(message), 0s});
}

Failure Lost(std::string_view why) {
  return Fail(ErrorKind::kGone, std::string(kOrderLost),
              fmt::format("the ACME order is lost: {}", why));
}

std::string KeyHash(const certs::PublicKey& key) { return Hex(key.sha256()); }

}  // namespace

std::string RenewalId(const certs::Certificate& certificate) {
  std::string serial = FromHex(certificate.serial()).value_or("");
  if (serial.empty() || certificate.authority_key_id().empty()) return {};
  if ((serial.front() & 0x80) != 0) serial.insert(0, 1, '\0');  // as DER keeps it positive
  return Base64Url(certificate.authority_key_id()) + "." + Base64Url(serial);
}

Orders::Orders(db::Database& database, const Clock& clock, const Options& options,
               Transport& transport, Account& account)
    : database_(database),
      clock_(clock),
      options_(options),
      transport_(transport),
      account_(account) {}

Result<std::optional<Orders::Order>> Orders::Find(std::string_view key) {
  const db::Rows rows = ANS_TRY(database_.Query(
      "SELECT host, account_url, url, finalize_url, authorization_url, txt_value, thumbprint, "
      "  answered, subject_key, chain, directory_url, answer_taken, served_at, asked_at "
      "FROM acme_orders WHERE key = $1",
      {key}));
  if (rows.empty()) return std::nullopt;
  const db::Row& row = rows.front();
  Order order{std::string(key),       row[0].text(),           row[1].text(),
              row[2].text(),          row[3].text(),           row[4].optional_text(),
              row[5].optional_text(), row[6].optional_text(),  row[7].boolean(),
              row[8].optional_text(), row[9].optional_text(),  row[10].text(),
              row[11].boolean(),      row[12].optional_time(), row[13].optional_time()};
  if (order.chain || order.directory_url == options_.directory_url) return order;
  if (!order.subject_key) return std::nullopt;  // it stays until Begin has a better one
  const Failure lost = Lose(order, "another CA is configured now");
  if (lost.error().code != kOrderLost) return lost;
  return std::nullopt;
}

Result<Orders::Order> Orders::Require(std::string_view key) {
  auto order = ANS_TRY(Find(key));
  if (!order) return Lost("none is stored");
  return *std::move(order);
}

Failure Orders::Lose(const Order& order, std::string_view why) {
  ANS_TRY(database_.Query("DELETE FROM acme_orders WHERE key = $1 AND url = $2 AND chain IS NULL",
                          {order.key, order.url}));
  return Lost(why);
}

Result<Exchange> Orders::Ask(const Order& order, const std::string& url, std::string_view payload) {
  Exchange exchange = ANS_TRY(account_.Post(url, payload));
  if (exchange.identity.url != order.account_url) {
    return Lose(order, "the CA has forgotten its account");
  }
  if (exchange.reply.status() == 404 || exchange.reply.status() == 410) {
    return Lose(order, "the CA has forgotten it");
  }
  return exchange;
}

Result<std::optional<std::string>> Orders::Begin(
    std::string_view key, std::string_view host,
    const std::optional<certs::Certificate>& replaces) {
  if (const auto stored = ANS_TRY(Find(key))) {
    if (stored->host == host) return stored->txt_value;
    return Conflict(fmt::format("the ACME order {} is for {}", Quote(key), Quote(stored->host)));
  }
  const Exchange placed = ANS_TRY(Place(host, replaces));
  const Json json = ANS_TRY(placed.reply.Object());
  Order order{std::string(key), std::string(host), placed.identity.url};
  order.url = ANS_TRY(placed.reply.Location());
  order.finalize_url = ANS_TRY(Required(json, "finalize"));
  if (Text(json, "status") == "pending") ANS_TRY(ReadChallenge(order, json));
  // A crash before this leaves an order that nobody answers, which the CA lets expire.
  return database_.Transact([&](db::Tx& tx) -> Result<std::optional<std::string>> {
    tx.Send(
        "DELETE FROM acme_orders WHERE key = $1 AND directory_url <> $2 AND subject_key IS NULL",
        {key, options_.directory_url});
    return tx
        .One(
            "INSERT INTO acme_orders (key, host, directory_url, account_url, url, finalize_url, "
            "  authorization_url, txt_value, thumbprint, created_at) "
            "VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) "
            "ON CONFLICT (key) DO UPDATE SET key = excluded.key RETURNING txt_value",
            {key, host, options_.directory_url, order.account_url, order.url, order.finalize_url,
             order.authorization_url, order.txt_value, order.thumbprint, clock_.Now()})[0]
        .optional_text();
  });
}

Result<Exchange> Orders::Place(std::string_view host,
                               const std::optional<certs::Certificate>& replaces) {
  const Directory directory = ANS_TRY(transport_.ReadDirectory());
  Json request = {{"identifiers", Json::array({{{"type", "dns"}, {"value", host}}})}};
  ANS_TRY(CheckProfile(directory, options_.profile));
  if (!options_.profile.empty()) request["profile"] = options_.profile;
  const std::string id = replaces && !directory.renewal_info.empty() ? RenewalId(*replaces) : "";
  if (!id.empty()) {
    request["replaces"] = id;
    Exchange exchange = ANS_TRY(account_.Post(directory.new_order, DumpJson(request)));
    // CAs refuse the field with all sorts of problems, serverInternal among them. An answer
    // without one may be a gateway's, behind which the order was placed.
    const Reply& reply = exchange.reply;
    if (reply.problem().empty() || reply.problem() == "rateLimited" || reply.retry_after()) {
      return exchange;
    }
    request.erase("replaces");
  }
  return account_.Post(directory.new_order, DumpJson(request));
}

Status Orders::ReadChallenge(Order& order, const Json& placed) {
  const std::string url = ANS_TRY(OnlyAuthorization(placed));
  const Exchange exchange = ANS_TRY(Ask(order, url));
  const Json authorization = ANS_TRY(exchange.reply.Object());
  if (Text(authorization, "status") == "valid") return {};
  const Json challenge = DnsChallenge(authorization);
  if (challenge.is_null()) {
    return Fail(ErrorKind::kForbidden, "ACME_HOST_REFUSED",
                "the ACME CA offers no DNS-01 challenge for " + order.host);
  }
  const std::string token = ANS_TRY(Required(challenge, "token"));
  const std::string thumbprint = exchange.identity.signer->public_key().thumbprint();
  order.authorization_url = url;
  order.thumbprint = thumbprint;
  order.txt_value = Base64Url(Sha256(token + "." + thumbprint));
  return {};
}

Status Orders::Save(const Order& order) {
  const db::Rows rows = ANS_TRY(database_.Query(
      "UPDATE acme_orders SET answered = $3, answer_taken = $4, served_at = $5, asked_at = $6 "
      "WHERE key = $1 AND url = $2 RETURNING 1",
      {order.key, order.url, order.answered, order.answer_taken, order.served_at, order.asked_at}));
  if (rows.empty()) return Lost("it is no longer stored");
  return {};
}

Result<Duration> Orders::Waited(Order& order) {
  const Time now = clock_.Now();
  if (!order.asked_at || DatedAhead(*order.asked_at, now)) {
    order.asked_at = now;
    ANS_TRY(Save(order));
  }
  return std::max(now - *order.asked_at, Duration::zero());
}

Result<ComeBack> Orders::AwaitAgreement(Order& order) {
  if (order.answered || options_.validation_delay <= 0s) return std::nullopt;
  const Time now = clock_.Now();
  if (!order.served_at || DatedAhead(*order.served_at, now)) {
    order.served_at = now;
    ANS_TRY(Save(order));
  }
  const Duration left = *order.served_at + options_.validation_delay - now;
  return left > 0s ? ComeBack(left) : std::nullopt;
}

Result<ComeBack> Orders::Validate(std::string_view key) {
  Order order = ANS_TRY(Require(key));
  if (order.chain || order.subject_key) return std::nullopt;
  if (!order.authorization_url) {
    // It may be days old. That the CA is down is better learned before the CSR is sent.
    ANS_TRY(ANS_TRY(Ask(order, order.url)).reply.Check());
    return std::nullopt;
  }
  if (const ComeBack later = ANS_TRY(AwaitAgreement(order))) return later;
  const std::string url = *order.authorization_url;
  std::optional<Poller> poller;
  while (true) {
    Exchange exchange = ANS_TRY(Ask(order, url));
    const Json authorization = ANS_TRY(exchange.reply.Object());
    const std::string status = ANS_TRY(Required(authorization, "status"));
    if (status == "valid") return std::nullopt;
    if (status != "pending") return ExplainFailedProof(order, authorization, exchange.identity);
    const Json challenge = DnsChallenge(authorization);
    // Boulder leaves a challenge pending while it validates, so its status is not enough.
    if (!order.answer_taken && !poller && Text(challenge, "status") == "pending") {
      exchange.reply = ANS_TRY(Answer(order, challenge, exchange.identity));
    } else if (!order.answered) {
      order.answered = true;  // another order's answer serves this one too
      ANS_TRY(Save(order));
    } else if (challenge.contains("error")) {
      return ExplainPendingProof(order, challenge);
    }
    const Duration waited = ANS_TRY(Waited(order));
    if (!poller && waited > kLongestValidation) {
      return MayPass(ErrorKind::kForbidden, "the ACME CA has not finished validating in " +
                                                FormatDuration(kLongestValidation));
    }
    if (!poller) poller.emplace(options_.patience, waited);
    if (const ComeBack later = poller->Wait(exchange.reply)) return later;
  }
}

Result<Reply> Orders::Answer(Order& order, const Json& challenge, const Identity& identity) {
  if (identity.signer->public_key().thumbprint() != order.thumbprint) {
    return Lose(order, "the account's key has changed");
  }
  const bool again = std::exchange(order.answered, true);
  ANS_TRY(Save(order));
  Reply reply = ANS_TRY(Ask(order, ANS_TRY(Required(challenge, "url")), "{}")).reply;
  // Refused, it may just have been answered for another order: the authorization will tell.
  const Status status = reply.Check();
  if (!status && status.error().transient()) return Failure(status.error());
  order.answer_taken = status || reply.status() == 409;
  if (!order.answer_taken && again) return MayPass(ErrorKind::kForbidden, status.error().message);
  order.asked_at = clock_.Now();
  ANS_TRY(Save(order));
  return reply;
}

// The CA has looked in vain, but keeps the authorization open.
Failure Orders::ExplainPendingProof(Order& order, const Json& challenge) {
  const std::string message = ErrorOfProblem(challenge["error"], 403).message;
  if (Text(challenge, "status") != "processing") {
    order.answer_taken = false;  // step-ca looks again only when it is asked to
    ANS_TRY(Save(order));
    return MayPass(ErrorKind::kUnavailable, message);
  }
  // It will look again by itself (RFC 8555, section 8.2).
  const Duration waited = ANS_TRY(Waited(order));
  if (waited > kLongestValidation) return MayPass(ErrorKind::kForbidden, message);
  return Failure(Error{ErrorKind::kUnavailable, std::string(kStillValidating), message,
                       std::chrono::ceil<std::chrono::seconds>(Poller::Backoff(waited))});
}

Failure Orders::ExplainFailedProof(const Order& order, const Json& authorization,
                                   const Identity& identity) {
  const std::string status = Text(authorization, "status");
  const Json challenge = DnsChallenge(authorization);
  if (status != "invalid" || !order.answered || !challenge.contains("error")) {
    return Lose(order, "its authorization is " + Quote(status));
  }
  if (identity.signer->public_key().thumbprint() != order.thumbprint) {
    return Lose(order, "the account's key has changed");
  }
  const Error error = ErrorOfProblem(challenge["error"], 403);
  // Only the CA's policy is final. We saw the value served, so all else is a matter of its view.
  if (error.code != "ACME_HOST_REFUSED") return MayPass(ErrorKind::kForbidden, error.message);
  return Fail(ErrorKind::kForbidden, std::string(kChallengeFailed), error.message);
}

Result<Issuance> Orders::Finalize(std::string_view key, const certs::Csr& csr) {
  Order order = ANS_TRY(Require(key));
  if (order.subject_key.value_or(KeyHash(csr.public_key())) != KeyHash(csr.public_key())) {
    return Conflict("the ACME order was finalized with another key");
  }
  if (order.chain) return Stored(order);
  ANS_TRY(csr.CheckForServer(order.host));
  if (order.subject_key) {
    // An earlier call may or may not have reached the CA.
    Reply reply = ANS_TRY(Ask(order, order.url)).reply;
    if (Text(ANS_TRY(reply.Object()), "status") != "ready") return Collect(order, std::move(reply));
  }
  Reply reply = ANS_TRY(Submit(order, csr));
  return Collect(order, std::move(reply));
}

// Returns a reply that holds the order.
Result<Reply> Orders::Submit(Order& order, const certs::Csr& csr) {
  const auto record = [&](const std::optional<std::string>& subject_key) {
    order.subject_key = subject_key;
    order.asked_at = clock_.Now();
    return database_.Query(
        "UPDATE acme_orders SET subject_key = $3, asked_at = $4 WHERE key = $1 AND url = $2 "
        "RETURNING 1",
        {order.key, order.url, subject_key, order.asked_at});
  };
  const bool first = !order.subject_key;
  // Recorded first, so that Abandon knows to look for a certificate.
  const auto claimed = record(KeyHash(csr.public_key()));
  if (!claimed) {
    if (claimed.error().kind != ErrorKind::kConflict) return Failure(claimed.error());
    return Lose(order, "it was shared, and has gone to another request");
  }
  if (claimed->empty()) return Lost("it is no longer stored");
  Reply reply =
      ANS_TRY(Ask(order, order.finalize_url, DumpJson({{"csr", Base64Url(csr.der())}}))).reply;
  const Status submitted = reply.Check();
  if (submitted) return reply;
  if (first && submitted.error().code == kRateLimited) ANS_TRY(record(std::nullopt));
  if (submitted.error().transient() && reply.problem() != "orderNotReady") {
    return Failure(submitted.error());
  }
  Reply state = ANS_TRY(Ask(order, order.url)).reply;
  const std::string status = Text(ANS_TRY(state.Object()), "status");
  if (status == "processing" || status == "valid") {
    if (first) return Lose(order, "it was shared, and has gone to another request");
    return state;
  }
  if (status == "invalid" && reply.problem() == "orderNotReady") return state;
  ANS_TRY(record(std::nullopt));
  return Failure(submitted.error());
}

// Follows an order that has been given its CSR to its end.
Result<Issuance> Orders::Collect(Order& order, Reply reply) {
  const Duration waited = ANS_TRY(Waited(order));
  for (Poller poller(options_.patience, waited);; reply = ANS_TRY(Ask(order, order.url)).reply) {
    const Json json = ANS_TRY(reply.Object());
    const std::string status = ANS_TRY(Required(json, "status"));
    if (status == "valid") return Download(order, ANS_TRY(Required(json, "certificate")));
    if (status == "invalid") {
      if (!json.contains("error")) return Lose(order, "it has expired or lost its authorization");
      const Error error = ErrorOfProblem(json["error"], 403);
      return error.transient() ? Lose(order, error.message) : Failure(error);
    }
    if (const ComeBack later = poller.Wait(reply)) return Issuance{.come_back = later};
  }
}

Result<Issuance> Orders::Download(const Order& order, const std::string& url) {
  const Reply reply = ANS_TRY(Ask(order, url)).reply;
  ANS_TRY(reply.Check());
  certs::Chain chain = ANS_TRY(FromCa(certs::ParseChain(reply.body())));
  if (KeyHash(chain.front().public_key()) != order.subject_key) {
    return Lose(order, "its certificate is for another key");
  }
  if (!chain.front().Covers(order.host)) {
    return Fail(ErrorKind::kInvalid, "ACME_REFUSED",
                "the ACME CA's certificate does not name " + order.host);
  }
  ANS_TRY(database_.Transact([&](db::Tx& tx) -> Status {
    tx.Send("UPDATE acme_orders SET chain = $3 WHERE key = $1 AND url = $2",
            {order.key, order.url, certs::ChainPem(chain)});
    tx.Send(kRememberCa, {db::Bytes{chain[0].fingerprint()}, order.directory_url});
    return {};
  }));
  return Issuance{.chain = std::move(chain)};
}

Result<Issuance> Orders::Stored(const Order& order) {
  certs::Chain chain = ANS_TRY(certs::ParseCertificates(order.chain.value_or("")));
  // An earlier release may have downloaded it.
  ANS_TRY(database_.Query(kRememberCa, {db::Bytes{chain[0].fingerprint()}, order.directory_url}));
  return Issuance{.chain = std::move(chain)};
}

Result<bool> Orders::Withdraw(std::string_view key) {
  const Order order = ANS_TRY(Require(key));
  if (!order.subject_key) return true;
  if (Text(ANS_TRY(ANS_TRY(Ask(order, order.url)).reply.Object()), "status") != "ready") {
    return false;
  }
  ANS_TRY(database_.Query(
      "UPDATE acme_orders SET subject_key = NULL WHERE key = $1 AND url = $2 AND chain IS NULL",
      {order.key, order.url}));
  return true;
}

Result<Issuance> Orders::Abandon(std::string_view key) {
  auto order = ANS_TRY(Find(key));
  if (!order || !order->subject_key) return Issuance{};
  if (order->chain) return Stored(*order);
  auto issuance = [&]() -> Result<Issuance> {
    Reply reply = ANS_TRY(Ask(*order, order->url)).reply;
    const std::string status = Text(ANS_TRY(reply.Object()), "status");
    if (status != "processing" && status != "valid") return Issuance{};
    return Collect(*order, std::move(reply));
  }();
  if (!issuance && !issuance.error().transient()) return Issuance{};
  return issuance;
}

}  // namespace ans::acme
