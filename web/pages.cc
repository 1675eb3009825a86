#include "web/pages.h"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <ranges>

#include "api/answer_cache.h"
#include "api/routes.h"
#include "base/digest.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "ra/badge/badge.h"
#include "tlog/log.h"
#include "web/render.h"
#include "web/search.h"
#include "web/views.h"

namespace ans::web {
namespace {

using http::Request;
using http::Response;
using Route = std::function<Result<Response>(const ra::Context&, const Request&)>;

constexpr std::int64_t kNewestEntries = 10;
// Each entry of a history costs a proof.
constexpr std::int64_t kHistoryPage = 20;
constexpr std::int64_t kMaxHistoryPage = 100;
constexpr int kNotFoundStatus = 404;

bool Missing(const auto& result) { return !result && result.error().kind == ErrorKind::kNotFound; }

Result<Response> Page(const ra::Context& context, std::string_view name, Json view,
                      int status = 200) {
  // Links start with the path of the public URL, which a proxy in front takes off again.
  const std::string& url = context.options.public_url;
  view["root"] = url.substr(std::min(url.find('/', url.find("://") + 3), url.size()));
  view["origin"] = context.log.options().origin;
  view["registrar"] = context.options.registrar_id;
  return Render(name, view, status);
}

// Failures are pages too.
Result<Response> Html(const Route& route, const ra::Context& context, const Request& request) {
  Result<Response> response = route(context, request);
  if (response) return response;
  const Error& error = response.error();
  Json view{{"title", "No answer"}, {"message", error.message}};
  if (error.kind == ErrorKind::kNotFound) {
    view = {{"title", "Not found"}, {"verdict", NotFoundVerdictView()}};
  } else if (error.kind != ErrorKind::kInvalid) {
    // The cause may name the database, so it is for the operator alone.
    log::Warn("a page failed", {{"path", request.path}, {"error", error.message}});
    view["message"] = "try again shortly (" + error.code + ").";
  }
  return Page(context, "error.html", std::move(view), http::StatusOf(error.kind));
}

http::Handler Negotiated(const ra::Context& context, Route html, http::Handler json) {
  return [&context, html = std::move(html),
          json = std::move(json)](const Request& request) -> Result<Response> {
    Result<Response> response = WantsHtml(request) ? Html(html, context, request) : json(request);
    return ANS_TRY(std::move(response)).With("Vary", "Accept").With("Cache-Control", "no-cache");
  };
}

Result<Response> BadgeAnswer(const ra::Context& context, const ra::AgentStanding& standing) {
  return http::JsonResponse(ANS_TRY(ra::Badge(context, standing)));
}

// `evidence` is what verify.js checks.
Json ProofView(const tlog::ProvenEntry& proven, const Json& evidence) {
  return {{"evidence", DumpJson(evidence)},
          {"sequence_number", proven.entry->sequence_number},
          {"leaf_hash", FormatDigest(proven.entry->leaf_hash)},
          {"tree_size", proven.head->tree_size},
          {"root_hash", FormatDigest(proven.head->root_hash)},
          {"path", evidence["proof"]["path"]}};
}

Result<Response> GetLander(const ra::Context& context, const Request& request) {
  const ra::AgentStanding standing = ANS_TRY(ra::LookUpAgent(context, request.Param("id")));
  const Json badge = ANS_TRY(ra::Badge(context, standing));
  const Time now = context.clock.Now();
  Json view = AgentView(standing, now);
  view["title"] =
      view["host"].get<std::string>() + ": " + view["verdict"]["label"].get<std::string>();
  view["badge_signature"] = badge["attestation_signature"];
  view["public_url"] = context.options.public_url;
  view["as_of"] = TimeView(FormatTime(now));
  view["proof"] =
      ProofView(standing.proven, {{"log_entry", badge["log_entry"]},
                                  {"proof", badge["current_proof"]},
                                  {"attestation", badge["attestation"]},
                                  {"attestation_signature", badge["attestation_signature"]},
                                  {"status_proof", badge["status_proof"]}});
  return Page(context, "agent.html", std::move(view));
}

struct History {
  ra::AgentStanding standing;
  std::vector<tlog::ProvenEntry> entries;  // newest first
  std::optional<std::int64_t> next_before;
  std::optional<tlog::Entry> earlier;  // the one before the last of those
};

Result<History> LoadHistory(const ra::Context& context, const Request& request) {
  const std::int64_t before =
      ANS_TRY(request.QueryInt("before", 1, tlog::kMaxTreeSize, tlog::kMaxTreeSize));
  const std::int64_t limit = ANS_TRY(request.QueryInt("limit", 1, kMaxHistoryPage, kHistoryPage));
  History history{ANS_TRY(ra::LookUpAgent(context, request.Param("id")))};
  tlog::Reader& reader = context.log.reader();
  const tlog::EntryQuery query{.agent_id = history.standing.event()["ansId"].get<std::string>(),
                               .last = before - 1,
                               .newest_first = true,
                               .limit = limit + 1};
  tlog::EntryPage page = ANS_TRY(reader.Entries(query));
  if (page.more || std::ssize(page.entries) > limit) {
    history.earlier = std::move(page.entries.back());
    page.entries.pop_back();
    history.next_before = page.entries.back().sequence_number;
  }
  for (tlog::Entry& entry : page.entries) {
    history.entries.push_back(ANS_TRY(reader.Prove(std::move(entry), page.head)));
  }
  return history;
}

Result<Json> ProvenJson(const tlog::ProvenEntry& proven) {
  const tlog::Entry& entry = *proven.entry;
  const Json envelope = ANS_TRY(ParseJson(entry.leaf));
  return Json{{"sequence_number", entry.sequence_number},
              {"log_id", entry.log_id},
              {"leaf_hash", FormatDigest(entry.leaf_hash)},
              {"producer_key_id", entry.producer_key_id},
              {"producer_key_revoked", entry.producer_key_revoked},
              {"producer_key_compromised", entry.producer_key_compromised},
              {"log_entry", envelope},
              {"proof", proven.ProofJson()}};
}

Result<Response> GetAuditJson(const ra::Context& context, const Request& request) {
  const History history = ANS_TRY(LoadHistory(context, request));
  Json body{{"registration_id", history.standing.event()["ansId"]}, {"entries", Json::array()}};
  for (const tlog::ProvenEntry& proven : history.entries) {
    body["entries"].push_back(ANS_TRY(ProvenJson(proven)));
  }
  if (history.next_before) body["next_before"] = *history.next_before;
  return http::JsonResponse(body);
}

Result<Response> GetAuditViewer(const ra::Context& context, const Request& request) {
  const History history = ANS_TRY(LoadHistory(context, request));
  Json view = SummaryView(history.standing);
  view["title"] = "History of " + view["host"].get<std::string>();
  std::vector<Json> events;
  const tlog::Entry* earlier = history.earlier ? &*history.earlier : nullptr;
  for (const tlog::ProvenEntry& proven : history.entries | std::views::reverse) {
    const Json evidence = ANS_TRY(ProvenJson(proven));
    Json event = EventView(*proven.entry, evidence["log_entry"]);
    event["proof"] = ProofView(proven, evidence);
    if (earlier != nullptr) event["why"] = WhyAgain(*earlier, evidence["log_entry"]);
    earlier = proven.entry.get();
    events.insert(events.begin(), std::move(event));
  }
  view["events"] = events;
  if (history.next_before) view["next_before"] = *history.next_before;
  for (const Json& version : ANS_TRY(VersionsOf(context, view["host"]))) {
    if (version["id"] != view["id"]) view["others"]["versions"].push_back(version);
  }
  return Page(context, "audit.html", std::move(view));
}

Result<Response> GetSvgBadge(const ra::Context& context, const Request& request) {
  Result<ra::AgentStanding> standing = ra::LookUpAgent(context, request.Param("id"));
  if (Missing(standing)) {
    return Render("badge.svg", {{"verdict", NotFoundVerdictView()}}, kNotFoundStatus);
  }
  const Json view = SummaryView(ANS_TRY(std::move(standing)));
  return http::Cacheable(request, ANS_TRY(Render("badge.svg", view)), "no-cache");
}

Result<Response> GetSearch(const ra::Context& context, finder::Finder* finder,
                           const Request& request, const std::string& query) {
  Result<Json> found = SearchView(context, finder, query, request.Query("page").value_or(""));
  int status = 200;
  if (!found && found.error().kind == ErrorKind::kInvalid) {
    status = http::StatusOf(ErrorKind::kInvalid);
    found = Json{{"problem", found.error().message}};
  }
  Json view = ANS_TRY(std::move(found));
  view.update({{"title", "Search"}, {"query", Printable(query)}});
  return Page(context, "search.html", view, view.contains("missing") ? kNotFoundStatus : status);
}

Result<Response> GetFront(const ra::Context& context, finder::Finder* finder,
                          const Request& request) {
  const std::string query(Trim(request.Query("q").value_or("")));
  if (!query.empty()) return GetSearch(context, finder, request, query);
  const tlog::EntryQuery newest{.newest_first = true, .limit = kNewestEntries};
  const tlog::EntryPage page = ANS_TRY(context.log.reader().Entries(newest));
  Json view{{"title", "Find an agent"},
            {"tree_size", page.head->tree_size},
            {"root_hash", FormatDigest(page.head->root_hash)},
            {"signed", TimeView(FormatTime(page.head->timestamp))},
            {"public_url", context.options.public_url}};
  for (const tlog::Entry& entry : page.entries) {
    Json event = EventView(entry, ANS_TRY(ParseJson(entry.leaf)));
    event["ours"] = event["registrar_id"] == context.options.registrar_id;
    view["events"].push_back(std::move(event));
  }
  return Page(context, "front.html", std::move(view));
}

}  // namespace

void AddPageRoutes(http::Router router, const ra::Context& context, finder::Finder* finder) {
  const Route front = [finder](const ra::Context& own, const Request& request) {
    return GetFront(own, finder, request);
  };
  router.Get("/",
             [&context, front](const Request& request) { return Html(front, context, request); });
  router.Get("/assets/{name}", GetAsset);
  router.Get("/registration/{id}",
             Negotiated(context, GetLander, api::CachedAnswer(context, BadgeAnswer)));
  router.Get("/registration/{id}/audit",
             Negotiated(context, GetAuditViewer, api::With(context, GetAuditJson)));
  router.Get("/registration/{id}/badge.svg", api::With(context, GetSvgBadge));
}

}  // namespace ans::web
