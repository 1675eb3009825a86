// An owner's agents as entries of an AI Catalog, which it publishes at
// /.well-known/ai-catalog.json.
#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "api/official/dialect.h"
#include "base/http/problem.h"
#include "base/json/lookup.h"
#include "base/text/strings.h"
#include "finder/catalog.h"
#include "finder/text.h"
#include "ra/model/records.h"

namespace ans::api::official {
namespace {

using http::Request;
using http::Response;

constexpr const char* kCatalogType = "application/ai-catalog+json";
constexpr const char* kCatalogVersion = "1.0";
constexpr const char* kNotEligible = "NOT_CATALOG_ELIGIBLE";
constexpr std::size_t kMaxNameCharacters = 64;
constexpr std::size_t kMaxDescriptionCharacters = 150;

// For each protocol that has a card on the agent's host: the members of `named`, and where it is.
Json CardEntries(const ra::Registration& registration, const Json& named) {
  const Json endpoints = Endpoints(registration.profile, registration.ans_name, Spelling::kHyphens);
  Json entries = Json::array();
  for (const char* protocol : {"A2A", "MCP"}) {
    Json entry;
    std::set<std::string> tags;
    for (const std::string& tag : registration.profile.tags) tags.insert(finder::Clean(tag));
    for (const Json& endpoint : endpoints) {
      const std::string url = TextAt(endpoint, "/metaDataUrl");
      if (endpoint["protocol"] != protocol || !finder::IsOnHost(url, registration.host.text())) {
        continue;
      }
      entry.emplace("url", url);
      for (const Json& function : ListAt(endpoint, "/functions")) {
        for (const std::string tag : function["tags"]) tags.insert(finder::Clean(tag));
      }
    }
    if (entry.is_null()) continue;
    entry.update(named);
    entry["identifier"].get_ref<std::string&>() += ":" + Lower(protocol);
    entry["mediaType"] = finder::CardType(protocol);
    tags.erase("");
    if (!tags.empty()) entry["tags"] = tags;
    entries.push_back(std::move(entry));
  }
  return entries;
}

Result<Json> CatalogEntry(const ra::Context& context, const ra::Registration& registration) {
  if (registration.state != ra::State::kActive || !ANS_TRY(IsVouchedFor(context, registration))) {
    return Fail(ErrorKind::kInvalid, kNotEligible, "the agent is not active and in good standing");
  }
  const ra::Profile& profile = registration.profile;
  const std::string host = registration.host.text();
  const std::string name = finder::Clean(profile.name, kMaxNameCharacters);
  const Json named{{"identifier", finder::Identifier(host, profile.name)},
                   {"displayName", name.empty() ? finder::Clean(host, kMaxNameCharacters) : name}};
  const Json cards = CardEntries(registration, named);
  if (cards.empty()) {
    return Fail(ErrorKind::kInvalid, kNotEligible,
                "the agent has no A2A or MCP endpoint whose metaDataUrl is on " + host +
                    ", over https and without a query");
  }
  Json entry = cards[0];
  if (cards.size() > 1) {
    entry = {{"mediaType", kCatalogType},
             {"data", {{"specVersion", kCatalogVersion}, {"entries", cards}}}};
  }
  entry.update(named);
  const std::string log_url = context.options.official_log_url.value_or(context.options.public_url);
  entry.update(
      {{"version", registration.version.number()},
       {"updatedAt", FormatTime(registration.activated_at.value_or(registration.created_at))},
       {"publisher", {{"identifier", host}, {"displayName", host}, {"identityType", "dns"}}},
       {"metadata",
        {{"ansName", registration.short_name()},
         {"agentHost", host},
         {"badgeUrl", ra::OfficialBadgeUrl(context.options, registration.id)}}},
       {"trustManifest",
        {{"identity", named["identifier"]},
         {"attestations", Json::array({finder::Attestation(log_url, registration.id)})}}}});
  const std::string description = finder::Clean(profile.description, kMaxDescriptionCharacters);
  if (!description.empty()) entry["description"] = description;
  return entry;
}

Result<Response> GetCatalogEntry(const ra::Context& context, const Request& request) {
  return http::JsonResponse(ANS_TRY(CatalogEntry(context, ANS_TRY(Addressed(context, request)))));
}

Result<Response> GetCatalog(const ra::Context& context, const Request& request) {
  const ra::Registration which = ANS_TRY(Addressed(context, request));
  std::vector<ra::Registration> versions =
      ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<std::vector<ra::Registration>> {
        return ra::LoadProved(tx, which.host, which.provider_id);
      }));
  const std::string host = which.host.text();
  std::ranges::sort(versions, {}, [&](const ra::Registration& one) {
    return std::pair(finder::Identifier(host, one.profile.name), one.version);
  });
  Json entries = Json::array();
  for (const ra::Registration& version : versions) {
    Result<Json> entry = CatalogEntry(context, version);
    if (entry || entry.error().code != kNotEligible) entries.push_back(ANS_TRY(std::move(entry)));
  }
  const Json catalog{{"specVersion", kCatalogVersion},
                     {"host", {{"identifier", host}, {"displayName", host}}},
                     {"entries", std::move(entries)}};
  return http::Cacheable(request, http::BodyResponse(kCatalogType, DumpJson(catalog)),
                         "private, no-cache");
}

}  // namespace

void AddCatalogRoutes(const http::Router& anyone, const std::string& agent,
                      const ra::Context& context) {
  // No client has these routes yet, so their errors follow the reference's description.
  http::Router router = anyone.WithErrors(
      [](const Error& error) { return http::ProblemResponse(error, ErrorBody(error).status); });
  router.Get(agent + "/catalog-entry", With(context, GetCatalogEntry));
  router.Get(agent + "/ai-catalog", With(context, GetCatalog));
}

}  // namespace ans::api::official
