#include "finder/finder.h"

#include <algorithm>
#include <mutex>
#include <nlohmann/json.hpp>

#include "base/http/problem.h"
#include "base/json/lookup.h"
#include "finder/catalog.h"
#include "finder/follower.h"

namespace ans::finder {
namespace {

constexpr int kMaxAdmitted = 128;

// To rank every match of a common word would take time in proportion to the index. So it ranks a
// bounded number, and first those with the words in their headline.
constexpr const char* kSearchSql = R"(
  WITH headlined AS (
    SELECT agent, type, (ts_rank(words, $3::tsquery, 1) * 1e6)::int AS rank FROM finder_listings
    WHERE words @@ $2::tsquery AND log = ANY ($4) AND expires_at > $5 LIMIT 1000),
  ranked AS (
    TABLE headlined UNION
    (SELECT agent, type, (ts_rank(words, $3::tsquery, 1) * 1e6)::int FROM finder_listings
     WHERE (SELECT count(*) FROM headlined) < 1000
       AND words @@ $1::tsquery AND log = ANY ($4) AND expires_at > $5 LIMIT 1000))
  SELECT rank, agent, type, log, entry FROM (
    SELECT * FROM ranked WHERE (-rank, agent, type) > (-$6::int, $7, $8)
    ORDER BY rank DESC, agent, type LIMIT $9) page,
  LATERAL (SELECT log, entry FROM finder_listings
           WHERE agent = page.agent AND type = page.type LIMIT 1) listing
  ORDER BY rank DESC, agent, type)";

constexpr const char* kFacetSql = R"(
  SELECT min(spelling) AS value, count(*), sum(count(*)) OVER ()
  FROM (SELECT unnest(labels) AS label, unnest(spellings) AS spelling FROM finder_listings
        WHERE words @@ $1::tsquery AND log = ANY ($2) AND expires_at > $3) one
  WHERE starts_with(label, $4)
  GROUP BY label HAVING count(*) >= $5 ORDER BY count(*) DESC, value LIMIT $6)";

struct Freshness {
  std::vector<std::string> read_logs;
  std::optional<Time> oldest;  // none if some log has never been read to its end
};

Freshness LoadFreshness(db::Tx& tx, const std::vector<Source>& sources) {
  std::vector<std::string> names(sources.size());
  std::ranges::transform(sources, names.begin(), &Source::name);
  const db::Rows rows = tx.Query(
      "SELECT name, checked_at FROM finder_logs WHERE name = ANY ($1) AND checked_at IS NOT NULL "
      "ORDER BY checked_at",
      {names});
  Freshness freshness;
  for (const db::Row& row : rows) freshness.read_logs.push_back(row[0].text());
  if (!rows.empty() && rows.size() == names.size()) freshness.oldest = rows[0][1].time();
  return freshness;
}

// With the codes of Agentic Resource Discovery.
http::Response DiscoveryProblem(Error error) {
  if (error.kind == ErrorKind::kInvalid) error.code = "INVALID_ARGUMENT";
  if (error.kind == ErrorKind::kRateLimited) error.code = "RATE_LIMIT_EXCEEDED";
  if (error.kind == ErrorKind::kInternal) error.code = "INTERNAL_ERROR";
  return http::ProblemResponse(error);
}

}  // namespace

Finder::Finder(Options options, db::Database& database, const Clock& clock,
               std::optional<Source> own)
    : options_(std::move(options)), database_(database), clock_(clock) {
  if (own) sources_.push_back(*std::move(own));
  if (options_.logs.empty()) return;
  http::Client& client = client_.emplace(http::ClientOptions{options_.trusted_roots});
  for (const LogOptions& log : options_.logs) sources_.push_back(RemoteSource(client, log));
}

void Finder::Start() {
  for (const Source& source : sources_) {
    followers_.Spawn(
        [this, &source] { Follower(source, database_, clock_, options_.stale_after / 4).Run(); });
  }
}

void Finder::Stop() {
  followers_.Cancel();
  followers_.Join();
}

Status Finder::Ready() {
  return database_.Read([&](db::Tx& tx) -> Status {
    if (LoadFreshness(tx, sources_).oldest) return {};
    return Unavailable("the finder has not yet read every log to its end");
  });
}

Result<Json> Finder::Answer(Lane& lane, const Work& work) {
  if (++lane.admitted > kMaxAdmitted) {
    --lane.admitted;
    return Failure({ErrorKind::kRateLimited, "RATE_LIMITED", "too many queries are waiting", 1s});
  }
  const std::lock_guard turn(lane.running);
  --lane.admitted;
  return database_.Transact([&](db::Tx& tx) -> Result<Json> {
    const auto millis = std::chrono::ceil<std::chrono::milliseconds>(options_.query_timeout);
    tx.Send(
        "SELECT set_config('statement_timeout', $1, true), "
        "set_config('max_parallel_workers_per_gather', '0', true)",
        {millis.count()});
    const Freshness freshness = LoadFreshness(tx, sources_);
    Json answer = work(tx, freshness.read_logs);
    if (!freshness.oldest) {
      answer["staleSince"] = "0001-01-01T00:00:00Z";
    } else if (clock_.Now() - *freshness.oldest > options_.stale_after) {
      answer["staleSince"] = FormatTime(*freshness.oldest);
    }
    return answer;
  });
}

Json Finder::ResultOf(const db::Row& row, std::int64_t top_rank) const {
  constexpr std::int64_t kBest = 100;
  Json result = row["entry"].json();
  const Source& source = *std::ranges::find(sources_, row["log"].text(), &Source::name);
  result["trustManifest"]["attestations"].push_back(
      Attestation(source.url, TextAt(result, "/metadata/agentId")));
  result["score"] = std::min(kBest, kBest * row["rank"].integer() / top_rank);
  if (!options_.public_url.empty()) result["source"] = options_.public_url + "/v1/";
  return result;
}

Result<Json> Finder::Search(const SearchRequest& request) {
  return Answer(searches_, [&](db::Tx& tx, const std::vector<std::string>& logs) {
    const Query& query = request.query;
    Cursor cursor = request.after;
    Json answer{{"results", Json::array()}};
    for (const db::Row& row :
         tx.Query(kSearchSql, {query.matching, query.headline, query.ranking, logs, clock_.Now(),
                               cursor.rank, cursor.agent, cursor.type, request.page_size + 1})) {
      if (std::ssize(answer["results"]) == request.page_size) {
        answer["pageToken"] = cursor.Token(query);
        break;
      }
      const std::int64_t rank = row["rank"].integer();
      cursor = {std::max<std::int64_t>({cursor.top_rank, rank, 1}), rank, row["agent"].text(),
                row["type"].text()};
      answer["results"].push_back(ResultOf(row, cursor.top_rank));
    }
    return answer;
  });
}

Result<Json> Finder::Explore(const ExploreRequest& request) {
  return Answer(counts_, [&](db::Tx& tx, const std::vector<std::string>& logs) {
    Json answer{{"resultType", "facets"}};
    for (const Facet& facet : request.facets) {
      const db::Rows rows = tx.Query(kFacetSql, {request.query.matching, logs, clock_.Now(),
                                                 facet.field + ":", facet.min_count, facet.limit});
      Json buckets = Json::array();
      std::int64_t others = rows.empty() ? 0 : rows[0][2].integer();
      for (const db::Row& row : rows) {
        buckets.push_back({{"value", row[0].text()}, {"count", row[1].integer()}});
        others -= row[1].integer();
      }
      answer["facets"][facet.field] = {{"buckets", std::move(buckets)}, {"otherCount", others}};
    }
    return answer;
  });
}

void Finder::AddRoutes(const http::Router& base) {
  const auto respond = [](Result<Json> answer) -> Result<http::Response> {
    return http::JsonResponse(ANS_TRY(std::move(answer))).With("Cache-Control", "no-store");
  };
  http::Router router = base.WithErrors(DiscoveryProblem);
  router.Post("/v1/search", [=, this](const http::Request& request) -> Result<http::Response> {
    return respond(Search(ANS_TRY(SearchRequest::Parse(ANS_TRY(request.JsonBody())))));
  });
  router.Post("/v1/explore", [=, this](const http::Request& request) -> Result<http::Response> {
    return respond(Explore(ANS_TRY(ExploreRequest::Parse(ANS_TRY(request.JsonBody())))));
  });
}

}  // namespace ans::finder
