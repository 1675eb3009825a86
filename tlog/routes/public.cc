#include "tlog/routes/public.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/strings.h"
#include "tlog/routes.h"

namespace ans::tlog {
namespace {

using http::Request;
using http::Response;

// Short, since whoever meets a new kid comes here to learn it.
Response KeysResponse(const Request& request, Response response) {
  return http::Cacheable(request, std::move(response), "public, max-age=60");
}

Result<Response> GetKeys(Log& log, const Request& request) {
  const KeysPtr keys = ANS_TRY(log.PublishedKeys());
  return KeysResponse(request, http::BodyResponse("application/json", keys->document));
}

Result<Response> GetKey(Log& log, const Request& request) {
  const KeysPtr keys = ANS_TRY(log.PublishedKeys());
  const PublishedKey* key = keys->published.Find(Lower(request.Param("kid")));
  if (key == nullptr) return NotFound("there is no key " + Quote(request.Param("kid")));
  return KeysResponse(request, http::JsonResponse(key->ToJwk()));
}

Result<Response> GetRootKeys(Log& log, const Request& request) {
  const KeysPtr keys = ANS_TRY(log.PublishedKeys());
  return KeysResponse(request,
                      http::BodyResponse("text/plain; charset=utf-8", keys->published.RootKeys()));
}

Result<Response> GetHead(Log& log, const Request& request) {
  return Changing(request, http::JsonResponse(ANS_TRY(log.reader().CurrentHead())->ToJson()));
}

Result<Response> GetHistory(Log& log, const Request& request) {
  const std::int64_t max_page = log.options().max_page;
  HeadQuery query;
  query.max_size = ANS_TRY(QueryNumber(request, "before", kMaxTreeSize)) - 1;
  query.limit = ANS_TRY(request.QueryInt("limit", 1, max_page, std::min(query.limit, max_page)));
  const std::vector<Head> heads = ANS_TRY(log.reader().Heads(query));
  Json body = {{"tree_heads", Json::array()}};
  for (const Head& head : heads) body["tree_heads"].push_back(head.ToJson());
  if (!heads.empty() && heads.back().batch_id > 0) body["next_before"] = heads.back().tree_size;
  return Changing(request, http::JsonResponse(body));
}

Result<Response> GetBatch(Log& log, const Request& request) {
  const std::int64_t id = ParseInt(request.Param("id")).value_or(-1);
  if (id < 0) return Invalid("id: must be a batch_id, from 0 up");
  return Immutable(http::JsonResponse(ANS_TRY(log.reader().Batch(id)).ToJson()));
}

// Answers a proof between two numbers, of which the second is by default the log's size.
Result<Response> GetProof(Log& log, const Request& request, const char* from_name,
                          const char* size_name,
                          Result<Path> (Reader::*prove)(std::int64_t, std::int64_t)) {
  const HeadPtr head = ANS_TRY(log.reader().CurrentHead());
  const std::int64_t from = ANS_TRY(QueryNumber(request, from_name));
  const std::int64_t size = ANS_TRY(QueryNumber(request, size_name, head->tree_size));
  const Path path = ANS_TRY((log.reader().*prove)(from, size));
  Response response =
      http::JsonResponse({{from_name, from}, {size_name, size}, {"path", PathJson(path)}});
  return request.Query(size_name) ? Immutable(std::move(response))
                                  : Changing(request, std::move(response));
}

Result<Response> GetInclusion(Log& log, const Request& request) {
  return GetProof(log, request, "leaf_index", "tree_size", &Reader::InclusionProof);
}

Result<Response> GetConsistency(Log& log, const Request& request) {
  return GetProof(log, request, "first", "second", &Reader::ConsistencyProof);
}

Result<Response> GetEntries(Log& log, const Request& request) {
  EntryQuery query = ANS_TRY(QueryRange(request, log, false));
  query.limit = ANS_TRY(request.QueryInt("limit", 1, query.limit, query.limit));
  query.ans_name = request.Query("ans_name");
  query.host = request.Query("fqdn");
  query.agent_id = request.Query("registration_id");
  query.ra_id = request.Query("ra_id");
  query.producer_key_id = request.Query("producer_key_id");
  query.log_id = request.Query("log_id");
  query.registrar_id = request.Query("registrar_id");
  if (query.registrar_id && !query.ans_name && !query.host && !query.agent_id) {
    return Invalid("registrar_id: goes with ans_name, fqdn or registration_id");
  }
  if (request.Query("batch_id")) {
    const Result<Head> batch = log.reader().Batch(ANS_TRY(QueryNumber(request, "batch_id")));
    if (!batch && batch.error().kind != ErrorKind::kNotFound) return Failure(batch.error());
    if (batch) query.first = std::max(query.first, batch->previous_size);
    query.last = batch ? std::min(query.last, batch->tree_size - 1) : -1;
  }
  const EntryPage page = ANS_TRY(log.reader().Entries(query));

  // Written by hand, so that each leaf goes out as the very bytes that were sealed.
  std::vector<std::string> entries;
  entries.reserve(page.entries.size());
  for (const Entry& entry : page.entries) {
    entries.push_back(fmt::format(
        R"({{"sequence_number":{},"log_id":"{}","leaf_hash":"{}","producer_key_id":"{}",)"
        R"("producer_key_revoked":{},"producer_key_compromised":{},"log_entry":{}}})",
        entry.sequence_number, entry.log_id, FormatDigest(entry.leaf_hash), entry.producer_key_id,
        entry.producer_key_revoked, entry.producer_key_compromised, entry.leaf));
  }
  const std::string next =
      page.more ? fmt::format(R"(,"next_start":{})", page.entries.back().sequence_number + 1) : "";
  return Changing(request,
                  http::BodyResponse("application/json",
                                     fmt::format(R"({{"entries":[{}],"tree_size":{}{}}})",
                                                 Join(entries, ","), page.head->tree_size, next)));
}

}  // namespace

Response Immutable(Response response) {
  return std::move(response).With("Cache-Control", "public, max-age=31536000, immutable");
}

Response Changing(const Request& request, Response response) {
  return http::Cacheable(request, std::move(response), "public, no-cache");
}

Result<std::int64_t> QueryNumber(const Request& request, std::string_view name,
                                 std::optional<std::int64_t> fallback) {
  return request.QueryInt(name, 0, kMaxTreeSize, fallback);
}

Result<EntryQuery> QueryRange(const Request& request, Log& log, bool required) {
  EntryQuery query{.limit = log.options().max_page};
  query.first = ANS_TRY(QueryNumber(request, "start", required ? std::nullopt : std::optional(0)));
  query.last =
      ANS_TRY(QueryNumber(request, "end", required ? std::nullopt : std::optional(query.last)));
  if (query.first > query.last) return Invalid("start: must not be larger than end");
  if (request.Query("start")) {
    const std::int64_t size = ANS_TRY(log.reader().HeadCovering(query.first + 1))->tree_size;
    if (query.first >= size)
      return Invalid(fmt::format("start: the log has only {} entries", size));
  }
  return query;
}

http::Handler With(Log& log, LogHandler handler) {
  return [&log, handler](const Request& request) { return handler(log, request); };
}

void AddPublicRoutes(http::Router router, Log& log) {
  router.Get("/v1/keys", With(log, GetKeys));
  router.Get("/v1/keys/{kid}", With(log, GetKey));
  router.Get("/root-keys", With(log, GetRootKeys));
  router.Get("/v1/log/sth", With(log, GetHead));
  router.Get("/v1/log/sth/history", With(log, GetHistory));
  router.Get("/v1/log/batches/{id}", With(log, GetBatch));
  router.Get("/v1/log/proof/inclusion", With(log, GetInclusion));
  router.Get("/v1/log/proof/consistency", With(log, GetConsistency));
  router.Get("/v1/log/entries", With(log, GetEntries));
  AddStandardRoutes(router, log);
  AddFeedRoutes(router, log);
}

}  // namespace ans::tlog
