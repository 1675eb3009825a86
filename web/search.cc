#include "web/search.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <set>

#include "base/json/lookup.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "finder/text.h"
#include "ra/badge/badge.h"
#include "web/views.h"

namespace ans::web {
namespace {

constexpr std::int64_t kMaxVersions = 50;
constexpr std::int64_t kMatchesOnAPage = 20;
constexpr std::size_t kSummaryCharacters = 200;

// Adds nothing for an agent that is not sealed yet, which is its provider's secret.
Status AddSummary(const ra::Context& context, const std::string& id_or_name, Json& versions) {
  const Result<ra::AgentStanding> standing = ra::LookUpAgent(context, id_or_name);
  if (standing) versions.push_back(SummaryView(*standing));
  if (standing || standing.error().kind == ErrorKind::kNotFound) return {};
  return Failure(standing.error());
}

Json MatchView(const Json& result) {
  const std::string description = TextAt(result, "/description");
  std::string summary = finder::Clean(description, kSummaryCharacters);
  if (summary != description) summary += "…";
  const std::string receipt = TextAt(result, "/trustManifest/attestations/0/uri");
  return {{"id", TextAt(result, "/metadata/agentId")},
          {"name", TextAt(result, "/displayName")},
          {"short_name", TextAt(result, "/metadata/ansName")},
          {"provider_name", TextAt(result, "/metadata/provider")},
          {"summary", summary},
          {"log_url", receipt.substr(0, receipt.rfind("/v1/agents/"))}};
}

Result<Json> MatchesView(const ra::Context& context, finder::Finder& finder,
                         const std::string& text, const std::string& page) {
  const Json request{
      {"query", {{"text", text}}}, {"pageSize", kMatchesOnAPage}, {"pageToken", page}};
  const Json answer = ANS_TRY(finder.Search(ANS_TRY(finder::SearchRequest::Parse(request))));
  const ra::Options& options = context.options;
  Json view{{"stale", answer.contains("staleSince")}};
  std::set<Json> shown;  // an agent has a result for each of its protocols
  for (const Json& result : answer["results"]) {
    Json match = MatchView(result);
    if (match["log_url"] == options.official_log_url.value_or(options.public_url)) {
      match.erase("log_url");
    }
    if (shown.insert(match).second) view["matches"].push_back(std::move(match));
  }
  if (const std::string token = TextAt(answer, "/pageToken"); !token.empty()) {
    view["next_page"] = fmt::format("?q={}&page={}", PercentEncode(text), token);
  }
  return view;
}

}  // namespace

Result<Json> VersionsOf(const ra::Context& context, const std::string& host) {
  Json versions = Json::array();
  for (const db::Row& row :
       ANS_TRY(context.database.Query("SELECT id FROM ra_registrations WHERE fqdn = $1 AND taken "
                                      "ORDER BY position DESC LIMIT $2",
                                      {host, kMaxVersions}))) {
    ANS_TRY(AddSummary(context, row[0].text(), versions));
  }
  return versions;
}

Result<Json> SearchView(const ra::Context& context, finder::Finder* finder, const std::string& text,
                        const std::string& page) {
  if (!IsUtf8(text)) return Invalid("it is not UTF-8 text");
  const bool exact = text.contains("://") || IsUuid(Lower(text));
  const Result<dns::Name> host = dns::ParseHost(text);
  Json versions = Json::array();
  if (exact) {
    ANS_TRY(AddSummary(context, text, versions));
  } else if (host || finder == nullptr) {
    versions = ANS_TRY(VersionsOf(context, ANS_TRY(host).text()));
  }
  if (!versions.empty()) return Json{{"versions", versions}, {"named", true}};

  Json view = Json::object();
  if (!exact && finder != nullptr) view = ANS_TRY(MatchesView(context, *finder, text, page));
  if (view.contains("matches")) {
    // Others that merely mention a host must not be taken for it.
    if (host) view["unknown_host"] = host->text();
  } else if (exact || host) {
    view["missing"]["verdict"] = NotFoundVerdictView();
  } else {
    view["no_match"] = true;
  }
  return view;
}

}  // namespace ans::web
