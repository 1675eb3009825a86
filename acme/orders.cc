#include "acme/orders.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "acme/documents.h"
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
};

namespace {

// Paces the polling of a busy CA: 2 ms, 4 ms and so on, unless it names a time.
class Poller {
 public:
  explicit Poller(Duration patience) : left_(patience) {}

  // Waits for the next poll, or says when the caller should come back for it.
  ComeBack Wait(const Reply& reply) {
    if (const auto named = reply.retry_after()) return std::min<Duration>(*named, 1h);
    const Duration pause = std::min(next_, left_);
    if (pause <= Duration::zero() || !async::Sleep(pause)) return 2s;
    left_ -= pause;
    next_ *= 2;
    return std::nullopt;
  }

 private:
  Duration left_;
  Duration next_ = 2ms;
};

Failure Lost(std::string_view why) {
  return Fail(ErrorKind::kGone, std::string(kOrderLost),
              fmt::format("the ACME order is lost: {}", why));
}

std::string KeyHash(const certs::PublicKey& key) { return Hex(key.sha256()); }

Result<Issuance> Stored(const std::string& pem) {
  return Issuance{.chain = ANS_TRY(certs::ParseCertificates(pem))};
}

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
      "  answered, subject_key, chain, directory_url FROM acme_orders WHERE key = $1",
      {key}));
  if (rows.empty()) return std::nullopt;
  const db::Row& row = rows.front();
  Order order{std::string(key),       row[0].text(),          row[1].text(),
              row[2].text(),          row[3].text(),          row[4].optional_text(),
              row[5].optional_text(), row[6].optional_text(), row[7].boolean(),
              row[8].optional_text(), row[9].optional_text()};
  if (order.chain || row[10].text() == options_.directory_url) return order;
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
  const db::Rows rows = ANS_TRY(database_.Query(
      "INSERT INTO acme_orders (key, host, directory_url, account_url, url, finalize_url, "
      "  authorization_url, txt_value, thumbprint, created_at) "
      "VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) "
      "ON CONFLICT (key) DO UPDATE SET key = excluded.key RETURNING txt_value",
      {key, host, options_.directory_url, order.account_url, order.url, order.finalize_url,
       order.authorization_url, order.txt_value, order.thumbprint, clock_.Now()}));
  return rows.at(0)[0].optional_text();
}

Result<Exchange> Orders::Place(std::string_view host,
                               const std::optional<certs::Certificate>& replaces) {
  const Directory directory = ANS_TRY(transport_.ReadDirectory());
  Json request = {{"identifiers", Json::array({{{"type", "dns"}, {"value", host}}})}};
  const std::string id = replaces && !directory.renewal_info.empty() ? RenewalId(*replaces) : "";
  if (!id.empty()) {
    request["replaces"] = id;
    Exchange exchange = ANS_TRY(account_.Post(directory.new_order, DumpJson(request)));
    // CAs refuse the field with all sorts of problems, serverInternal among them.
    if (exchange.reply.ok() || exchange.reply.retry_after()) return exchange;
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

Result<ComeBack> Orders::Validate(std::string_view key) {
  Order order = ANS_TRY(Require(key));
  if (!order.authorization_url || order.chain) return std::nullopt;
  const std::string url = *order.authorization_url;
  Poller poller(options_.patience);
  for (bool sent = false;;) {
    Exchange exchange = ANS_TRY(Ask(order, url));
    const Json authorization = ANS_TRY(exchange.reply.Object());
    const std::string status = ANS_TRY(Required(authorization, "status"));
    if (status == "valid") return std::nullopt;
    if (status != "pending") return ExplainFailedProof(order, authorization, exchange.identity);
    const Json challenge = DnsChallenge(authorization);
    if (!sent && Text(challenge, "status") == "pending") {
      sent = true;
      exchange.reply = ANS_TRY(Answer(order, challenge, exchange.identity));
    } else if (!order.answered) {
      ANS_TRY(MarkAnswered(order));  // another order's answer serves this one too
    }
    if (const ComeBack later = poller.Wait(exchange.reply)) return later;
  }
}

Status Orders::MarkAnswered(Order& order) {
  ANS_TRY(database_.Query("UPDATE acme_orders SET answered = true WHERE key = $1", {order.key}));
  order.answered = true;
  return {};
}

Result<Reply> Orders::Answer(Order& order, const Json& challenge, const Identity& identity) {
  if (identity.signer->public_key().thumbprint() != order.thumbprint) {
    return Lose(order, "the account's key has changed");
  }
  ANS_TRY(MarkAnswered(order));
  Reply reply = ANS_TRY(Ask(order, ANS_TRY(Required(challenge, "url")), "{}")).reply;
  // Refused, it may just have been answered for another order: the authorization will tell.
  if (const Status status = reply.Check(); !status && status.error().transient()) {
    return Failure(status.error());
  }
  return reply;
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
  if (error.transient()) return Lose(order, error.message);
  return Fail(ErrorKind::kForbidden, "ACME_CHALLENGE_FAILED", error.message);
}

Result<Issuance> Orders::Finalize(std::string_view key, const certs::Csr& csr) {
  Order order = ANS_TRY(Require(key));
  if (order.subject_key.value_or(KeyHash(csr.public_key())) != KeyHash(csr.public_key())) {
    return Conflict("the ACME order was finalized with another key");
  }
  if (order.chain) return Stored(*order.chain);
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
    return database_.Query("UPDATE acme_orders SET subject_key = $2 WHERE key = $1",
                           {order.key, subject_key});
  };
  const bool first = !order.subject_key;
  // Recorded first, so that Abandon knows to look for a certificate.
  if (const auto claimed = record(KeyHash(csr.public_key())); !claimed) {
    if (claimed.error().kind != ErrorKind::kConflict) return Failure(claimed.error());
    return Lose(order, "it was shared, and has gone to another request");
  }
  Reply reply =
      ANS_TRY(Ask(order, order.finalize_url, DumpJson({{"csr", Base64Url(csr.der())}}))).reply;
  const Status submitted = reply.Check();
  if (submitted) return reply;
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
Result<Issuance> Orders::Collect(const Order& order, Reply reply) {
  for (Poller poller(options_.patience);; reply = ANS_TRY(Ask(order, order.url)).reply) {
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
  ANS_TRY(database_.Query("UPDATE acme_orders SET chain = $2 WHERE key = $1",
                          {order.key, certs::ChainPem(chain)}));
  return Issuance{.chain = std::move(chain)};
}

Result<Issuance> Orders::Abandon(std::string_view key) {
  const auto order = ANS_TRY(Find(key));
  if (!order || !order->subject_key) return Issuance{};
  if (order->chain) return Stored(*order->chain);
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
