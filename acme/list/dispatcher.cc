#include "acme/list/dispatcher.h"

#include <algorithm>

#include "acme/poller.h"
#include "base/http/url.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"

namespace ans::acme {
namespace {

constexpr metrics::Metric kPlacements{"ans_acme_orders_total",
                                      "Attempts to place an order, by CA and outcome"};

// Whether another CA might do better.
bool IsOfTheCa(const Error& error) {
  return !async::Cancelled() && error.code != kOrderLost && error.code != kStillValidating &&
         (error.code.starts_with("ACME_") || error.code == "UNAVAILABLE" ||
          error.code == "INVALID_CSR");
}

std::string OutcomeOf(const std::optional<Obstacle>& obstacle) {
  if (!obstacle) return "placed";
  if (obstacle->error.code == kRateLimited) return "rate_limited";
  return obstacle->error.transient() ? "delayed" : "refused";
}

// The rest of the URL may hold a customer's secret.
std::string ServerOf(const ListedCa& ca) {
  const http::Url url = http::Url::Parse(ca.url()).value_or(http::Url());
  return url.port == 443 ? url.host : url.host + ":" + std::to_string(url.port);
}

Failure Moved(const std::string& why) {
  return Fail(ErrorKind::kGone, std::string(kOrderLost), why);
}

}  // namespace

Dispatcher::Dispatcher(db::Database& database, const Clock& clock, std::list<ListedCa>& cas,
                       Origins& origins)
    : database_(database), clock_(clock), cas_(cas), origins_(origins) {}

ListedCa& Dispatcher::CaOf(const Request& request) {
  const auto found = std::ranges::find(cas_, request.placed_at, &ListedCa::url);
  return found == cas_.end() ? cas_.front() : *found;
}

Result<std::optional<std::string>> Dispatcher::Begin(
    std::string_view key, std::string_view host, const std::string& csr,
    const std::optional<certs::Certificate>& replaces) {
  Request request = ANS_TRY(Request::Load(database_, key));
  if (ListedCa& ca = CaOf(request); ca.url() == request.placed_at) {
    return ca.client().Begin(key, host, std::nullopt);  // from the database
  }
  const std::string replaced = replaces ? replaces->der() : "";
  if (request.host != host || request.csr != csr || request.replaces != replaced) {
    request = {std::string(key), std::string(host), csr, replaced};
    ANS_TRY(request.Save(database_));
  }
  return Place(request, {});
}

Result<std::optional<std::string>> Dispatcher::Place(Request& request,
                                                     std::vector<Setback> setbacks) {
  std::vector<ListedCa*> turns;
  for (ListedCa& ca : cas_) {
    if (std::ranges::count(setbacks, &ca, &Setback::ca) == 0) turns.push_back(&ca);
  }
  std::ranges::stable_partition(turns, [](const ListedCa* ca) { return !ca->silent(); });
  for (ListedCa* ca : turns) {
    if (const auto refusal = request.refusals.find(ca->url()); refusal != request.refusals.end()) {
      setbacks.push_back({ca, {refusal->second}});
      continue;
    }
    std::optional<std::string> value;
    const std::optional<Obstacle> obstacle = PlaceAt(*ca, request, value);
    if (obstacle && !IsOfTheCa(obstacle->error)) return Failure(obstacle->error);
    metrics::Count(kPlacements, {{"ca", ServerOf(*ca)}, {"outcome", OutcomeOf(obstacle)}});
    if (!obstacle) {
      ANS_TRY(Settle(request));
      return value;
    }
    if (!obstacle->error.transient()) request.refusals[ca->url()] = obstacle->error;
    setbacks.push_back({ca, *obstacle});
    if (obstacle->brief) break;
  }
  return Conclude(request, setbacks);
}

std::optional<Obstacle> Dispatcher::PlaceAt(ListedCa& ca, const Request& request,
                                            std::optional<std::string>& value) {
  std::optional<certs::Certificate> replaces;
  const Status fit = [&]() -> Status {
    if (!request.csr.empty()) {
      ANS_TRY(ca.CheckCsr(ANS_TRY(certs::Csr::Parse(request.csr)), /*at_once=*/false));
    }
    if (!request.renewal()) return {};
    const auto current = ANS_TRY(certs::Certificate::FromDer(request.replaces));
    if (ANS_TRY(origins_.Of(current)) == ca.url()) replaces = current;
    return {};
  }();
  if (!fit) return Obstacle{fit.error()};
  auto obstacle = ca.Run({Step::kOrder, request.host, request.renewal(), replaces.has_value()},
                         [&]() -> Status {
                           value = ANS_TRY(ca.client().Begin(request.key, request.host, replaces));
                           return {};
                         });
  if (obstacle && obstacle->error.code == "ACME_UNAVAILABLE" &&
      obstacle->error.retry_after > Poller::kLongestPause) {
    obstacle->error.retry_after = std::chrono::ceil<std::chrono::seconds>(Poller::kLongestPause);
  }
  return obstacle;
}

// One error for all that the CAs have said. It is permanent only if each of them is.
Failure Dispatcher::Conclude(Request& request, const std::vector<Setback>& setbacks) {
  const Obstacle* soonest = nullptr;
  const Obstacle* limit = nullptr;
  std::vector<std::string> reasons;
  for (const auto& [ca, obstacle] : setbacks) {
    const Error& error = obstacle.error;
    reasons.push_back(cas_.size() == 1 ? error.message : ServerOf(*ca) + ": " + error.message);
    const auto sooner = [&](const Obstacle* other) {
      return other == nullptr || error.retry_after < other->error.retry_after;
    };
    if (error.transient() && sooner(soonest)) soonest = &obstacle;
    if (error.code == kRateLimited && sooner(limit)) limit = &obstacle;
  }
  Error error = soonest != nullptr ? soonest->error : setbacks.front().obstacle.error;
  error.message = Join(reasons, "; ");
  request.awaits.reset();
  if (limit != nullptr) {
    error.code = kRateLimited;
    if (request.renewal()) request.awaits = limit->limit;
  }
  ANS_TRY(request.Save(database_));
  return Failure(std::move(error));
}

Status Dispatcher::Settle(Request& request) {
  if (!request.troubled_since && !request.awaits) return {};
  request.troubled_since.reset();
  request.awaits.reset();
  return request.Save(database_);
}

Result<ComeBack> Dispatcher::Validate(std::string_view key) {
  ComeBack later;
  ANS_TRY(Continue(key, Step::kValidate, [&](ListedCa& ca) -> Status {
    later = ANS_TRY(ca.client().Validate(key));
    return {};
  }));
  return later;
}

Result<Issuance> Dispatcher::Finalize(std::string_view key, const certs::Csr& csr) {
  Issuance issuance;
  ANS_TRY(Continue(key, Step::kFinalize, [&](ListedCa& ca) -> Status {
    auto finalized = ca.client().Finalize(key, csr);
    if (!finalized && !finalized.error().transient()) {
      return Failure(ca.NoteRefusal(csr, finalized.error()));
    }
    issuance = ANS_TRY(std::move(finalized));
    return {};
  }));
  return issuance;
}

Status Dispatcher::Continue(std::string_view key, Step step,
                            const std::function<Status(ListedCa&)>& work) {
  Request request = ANS_TRY(Request::Load(database_, key));
  ListedCa& ca = CaOf(request);
  if (ca.url() != request.placed_at) return work(ca);
  Status done;
  const auto obstacle = ca.Run({.step = step,
                                .host = request.host,
                                .renewal = request.renewal(),
                                .exempt = request.renewal(),
                                .under_way = request.submitted},
                               [&] { return done = work(ca); });
  if (!obstacle) return Settle(request);
  const Error& error = obstacle->error;
  if (!IsOfTheCa(error)) return Failure(error);
  if (!error.transient()) return Refused(request, ca, error);
  if (!done && !done.error().transient())
    return Drop(request, error.message);  // a new one may pass
  return Delayed(request, ca, *obstacle);
}

Failure Dispatcher::Refused(Request& request, ListedCa& ca, const Error& error) {
  request.refusals[ca.url()] = error;
  const bool hope = std::ranges::any_of(
      cas_, [&](const ListedCa& other) { return !request.refusals.contains(other.url()); });
  if (!hope) return Failure(error);
  return Drop(request, ServerOf(ca) + ": " + error.message);
}

Failure Dispatcher::Drop(const Request& request, const std::string& why) {
  Request dropped = request;
  dropped.troubled_since.reset();
  dropped.awaits.reset();
  ANS_TRY(dropped.Save(database_));
  ANS_TRY(database_.Query(
      "DELETE FROM acme_orders WHERE key = $1 AND directory_url = $2 AND chain IS NULL",
      {request.key, request.placed_at}));
  return Moved(why);
}

// A move gives the host's owner a new value to publish, so it is not made for a hiccup. Nor is it
// made while the CA may have issued, or before another CA has taken the order.
Failure Dispatcher::Delayed(Request& request, ListedCa& ca, Obstacle obstacle) {
  const Time now = clock_.Now();
  if (!request.troubled_since || DatedAhead(*request.troubled_since, now)) {
    request.troubled_since = now;
  }
  const Duration troubled = now - *request.troubled_since;
  auto& pause = obstacle.error.retry_after;
  if (pause && obstacle.error.code == "ACME_UNAVAILABLE") {
    pause = std::chrono::ceil<std::chrono::seconds>(Poller::Believed(*pause, troubled));
  }
  const bool moves = cas_.size() > 1 &&
                     troubled + pause.value_or(0s) >= ca.client().options().failover_after &&
                     ca.client().orders().Withdraw(request.key).value_or(false);
  if (!moves) return Conclude(request, {{&ca, obstacle}});
  ANS_TRY(Place(request, {{&ca, obstacle}}));
  return Moved("the order has moved on from " + ServerOf(ca) + ": " + obstacle.error.message);
}

Result<Issuance> Dispatcher::Abandon(std::string_view key) {
  return CaOf(ANS_TRY(Request::Load(database_, key))).client().Abandon(key);
}

void Dispatcher::Forget(db::Tx& tx, std::string_view key) {
  cas_.front().client().Forget(tx, key);
  tx.Send("DELETE FROM acme_requests WHERE key = $1", {key});
}

}  // namespace ans::acme
