#include <algorithm>
#include <nlohmann/json.hpp>
#include <tuple>

#include "api/official/dialect.h"
#include "base/text/strings.h"
#include "ra/model/compromised_keys.h"
#include "ra/model/stored.h"
#include "ra/model/void_entries.h"
#include "tlog/log.h"

namespace ans::api::official {
namespace {

using http::Request;
using http::Response;

constexpr std::int64_t kMaxEvents = 200;
constexpr int kMaxPagesScanned = 5;

std::vector<std::int64_t> Parts(const ra::Version& version) {
  return {version.major, version.minor, version.patch};
}

// Where this caller can read it. Another provider's agent has only its listing.
std::string ReadablePath(const Request& request, const ra::Registration& registration) {
  const bool own =
      CallerOf(request).provider_id.value_or(registration.provider_id) == registration.provider_id;
  return PathOf(request, registration.id) + (own ? "" : "/listing");
}

// The states that each ?status stands for. With none, the active ones. A deprecated version is
// shown as ACTIVE, which the clients can read, but is not found as that.
Result<std::vector<std::string>> ReadStates(const Request& request) {
  std::vector<std::string> wanted;
  for (const auto& [key, value] : request.query) {
    if (key == "status") wanted.push_back(Upper(value));
  }
  if (wanted.empty()) wanted.emplace_back("ACTIVE");
  std::vector<std::string> states;
  for (const std::string& status : wanted) {
    if (status != "ALL" && !statemachine::ParseState(status)) {
      return Invalid("status: " + Quote(status) + " is not a status such as ACTIVE or ALL");
    }
    for (const ra::State state : statemachine::States()) {
      if (status == "ALL" || status == Name(state) ||
          (status == LifecycleStatus(state) && state != ra::State::kDeprecated)) {
        states.emplace_back(Name(state));
      }
    }
  }
  return states;
}

struct Search {
  bool only_own = false;
  std::int64_t after = 0;  // position
  std::int64_t offset = 0;
  std::int64_t limit = 0;
};

struct Found {
  Json agents = Json::array();
  std::int64_t total = 0;
  std::int64_t last_position = 0;
};

Result<Found> RunSearch(const ra::Context& context, const Request& request, const Search& search) {
  const std::vector<std::string> states = ANS_TRY(ReadStates(request));
  const ra::VersionRange range =
      ANS_TRY(In("version", ra::VersionRange::Parse(request.Query("version").value_or(""))));
  std::optional<std::string> protocol = request.Query("protocol");
  if (protocol) protocol = ANS_TRY(In("protocol", ParseProtocol(*protocol)));
  const std::string host = Lower(request.Query("agentHost").value_or(""));
  const std::string name = request.Query("agentDisplayName").value_or("");
  if (Printable(host + name) != host + name) {
    return Invalid("agentHost and agentDisplayName: must be printable text");
  }
  return context.database.Read([&](db::Tx& tx) -> Result<Found> {
    const db::Rows rows = tx.Query(
        "WITH found AS (SELECT id, position FROM ra_registrations WHERE state = ANY ($1) "
        "AND ($2::text IS NULL OR provider_id = $2 "
        "OR (NOT $3 AND state = 'ACTIVE')) AND strpos(fqdn, $4) > 0 "
        "AND ($5 = '' OR strpos(lower(profile ->> 'name'), lower($5)) > 0) "
        "AND string_to_array(version, '.')::bigint[] >= $6 "
        "AND string_to_array(version, '.')::bigint[] < $7 "
        "AND ($8::text IS NULL OR EXISTS (SELECT FROM json_array_elements("
        "coalesce(profile -> 'official_endpoints', profile -> 'interfaces')) e "
        "WHERE replace(e ->> 'protocol', '_', '-') = $8) OR CASE split_part(ans_name, ':', 1) "
        "WHEN 'ans' THEN false WHEN 'a2a' THEN $8 = 'A2A' WHEN 'mcp' THEN $8 = 'MCP' "
        "ELSE $8 = 'HTTP-API' END) AND position > $9 AND ($3 "
        "OR state NOT IN ('ACTIVE', 'DEPRECATED') "
        "OR ('SUSPENDED' = ANY ($1) AND provider_id = coalesce($2, provider_id)) OR NOT (" +
            ra::NewestIsVoidSql("ra_registrations.id", "$12") + " OR id IN " +
            std::string(ra::kWithLostKey) +
            "))) "
            "SELECT total, id FROM (SELECT count(*) AS total FROM found) counted LEFT JOIN "
            "(SELECT * FROM found ORDER BY position OFFSET $10 LIMIT $11) page ON true "
            "ORDER BY position",
        {states, CallerOf(request).provider_id, search.only_own, host, name, Parts(range.low),
         Parts(range.high), protocol, search.after, search.offset, search.limit,
         context.options.registrar_id});
    Found found{.total = rows[0][0].integer()};
    for (const db::Row& row : rows) {
      if (row[1].null()) break;
      const ra::Registration one = ANS_TRY(ra::LoadRegistration(tx, row[1].text()));
      found.agents.push_back(AgentView(context, one, ReadablePath(request, one)));
      found.agents.back()["status"] = LifecycleStatus(one.state);
      found.last_position = one.position;
    }
    return found;
  });
}

Result<Response> GetSearch(const ra::Context& context, const Request& request) {
  Search search{.offset = ANS_TRY(request.QueryInt("offset", 0, INT32_MAX, 0))};
  search.limit = ANS_TRY(PageLimit(context, request));
  const Found found = ANS_TRY(RunSearch(context, request, search));
  return http::JsonResponse({{"agents", found.agents},
                             {"totalCount", found.total},
                             {"returnedCount", found.agents.size()},
                             {"limit", search.limit},
                             {"offset", search.offset},
                             {"hasMore", search.offset + search.limit < found.total}});
}

Result<Response> GetOwnAgents(const ra::Context& context, const Request& request) {
  Search search{.only_own = true, .after = ANS_TRY(request.QueryInt("cursor", 0, INT64_MAX, 0))};
  search.limit = ANS_TRY(PageLimit(context, request));
  const Found found = ANS_TRY(RunSearch(context, request, search));
  const bool more = found.total > search.limit;
  return http::JsonResponse(
      {{"items", found.agents},
       {"returnedCount", found.agents.size()},
       {"limit", search.limit},
       {"nextCursor", more ? Json(std::to_string(found.last_position)) : Json()},
       {"hasMore", more}});
}

Result<Response> PostResolution(const ra::Context& context, const Request& request) {
  const Json json = ANS_TRY(request.JsonBody());
  const Fields body = ANS_TRY(Fields::Of(json));
  const dns::Name host =
      ANS_TRY(In("agentHost", dns::ParseHost(ANS_TRY(body.String("agentHost")))));
  const std::string pattern = ANS_TRY(body.String("version", "*"));
  const ra::VersionRange range = ANS_TRY(In("version", ra::VersionRange::Parse(pattern)));
  const std::string channel = Lower(ANS_TRY(body.String("releaseChannel", "")));
  std::vector<ra::Registration> versions;
  for (ra::Registration& one :
       ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<std::vector<ra::Registration>> {
         return ra::LoadProved(tx, host);
       }))) {
    if (one.version < range.low || one.version >= range.high) continue;
    if (!channel.empty() && one.profile.channel != channel) continue;
    if (ANS_TRY(IsVouchedFor(context, one))) versions.push_back(std::move(one));
  }
  if (versions.empty()) {
    return NotFound("no active version of " + host.text() + " matches " + Quote(pattern) +
                    (channel.empty() ? "" : " in the channel " + Quote(channel)));
  }
  const ra::Registration& best =
      *std::ranges::max_element(versions, {}, [](const ra::Registration& one) {
        return std::tuple(one.profile.channel == "stable", one.state == ra::State::kActive,
                          one.version);
      });
  const std::string path = ReadablePath(request, best);
  Json links = Links(context, best, path);
  links.push_back({{"rel", "agent-details"}, {"href", path}});
  return http::JsonResponse({{"ansName", best.short_name()}, {"links", links}});
}

Result<Response> GetListing(const ra::Context& context, const Request& request) {
  const auto found = ra::Find(context, ra::Caller(), request.Param("id"));
  if (!found && found.error().transient()) return Failure(found.error());
  if (!found || !ANS_TRY(IsVouchedFor(context, *found)))
    return NotFound("no active agent " + Quote(request.Param("id")));
  return http::JsonResponse(AgentView(context, *found, ReadablePath(request, *found)));
}

// Leaves out deprecations, for which the Rust client has no event type, and void good news.
void AddEventItem(db::Tx& tx, const tlog::Entry& entry, const std::string& provider_id,
                  Spelling spelling, Json& items) {
  const Json event = ra::Stored(ParseJson(entry.leaf))["payload"]["producer"]["event"];
  const Json& agent = event["agent"];
  if (event["eventType"] == "AGENT_DEPRECATED" ||
      (entry.producer_key_compromised && event["eventType"] != "AGENT_REVOKED") ||
      (!provider_id.empty() && !EqualsIgnoreCase(agent.value("providerId", ""), provider_id))) {
    return;
  }
  Json item{{"logId", entry.log_id},           {"eventType", event["eventType"]},
            {"createdAt", event["timestamp"]}, {"agentId", event["ansId"]},
            {"ansName", event["ansName"]},     {"agentHost", agent["host"]},
            {"version", agent["version"]},     {"agentDisplayName", agent["name"]}};
  if (event.contains("expiresAt")) item["expiresAt"] = event["expiresAt"];
  if (agent.contains("providerId")) item["providerId"] = agent["providerId"];
  if (const auto row = tx.Find("SELECT profile, ans_name FROM ra_registrations WHERE id = $1",
                               {event["ansId"].get<std::string>()})) {
    const ra::Profile profile = ra::Profile::FromJson((*row)[0].json());
    item["endpoints"] = Endpoints(profile, (*row)[1].text(), spelling);
    if (!profile.description.empty()) item["agentDescription"] = profile.description;
  }
  items.push_back(std::move(item));
}

Result<Response> GetEvents(const ra::Context& context, const Request& request) {
  const std::int64_t limit = ANS_TRY(request.QueryInt("limit", 1, kMaxEvents, 100));
  const std::string provider_id = request.Query("providerId").value_or("");
  // The reference server's feed has hyphens, however an agent was registered.
  const Spelling spelling =
      request.path.starts_with(kV2) ? Spelling::kUnderscores : Spelling::kHyphens;
  tlog::Reader& reader = context.log.reader();
  tlog::EntryQuery query{.registrar_id = context.options.registrar_id,
                         .only_agents = true,
                         .limit = provider_id.empty() ? limit : kMaxEvents};
  if (const std::string last = request.Query("lastLogId").value_or(""); !last.empty()) {
    const tlog::EntryPage cursor = ANS_TRY(reader.Entries({.log_id = last, .limit = 1}));
    if (cursor.entries.empty()) return Invalid("lastLogId: the log has no entry " + Quote(last));
    query.first = cursor.entries[0].sequence_number + 1;
  }
  // The cursor passes what was left out too, so that each request does a bounded amount of work.
  Json feed{{"items", Json::array()}};
  for (int scanned = 0; scanned < kMaxPagesScanned; ++scanned) {
    const tlog::EntryPage page = ANS_TRY(reader.Entries(query));
    feed = ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<Json> {
      Json grown = feed;
      for (const tlog::Entry& entry : page.entries) {
        if (std::ssize(grown["items"]) == limit) break;
        AddEventItem(tx, entry, provider_id, spelling, grown["items"]);
        grown["lastLogId"] = entry.log_id;
      }
      return grown;
    }));
    if (!page.more || std::ssize(feed["items"]) == limit) break;
    query.first = page.entries.back().sequence_number + 1;
  }
  return http::JsonResponse(feed);
}

}  // namespace

Result<bool> IsVouchedFor(const ra::Context& context, const ra::Registration& registration) {
  if (LifecycleStatus(registration.state) != "ACTIVE" ||
      registration.Current(ra::CertificateKind::kServer)->compromised_at) {
    return false;
  }
  return context.database.Read([&](db::Tx& tx) -> Result<bool> {
    return !ra::NewestIsVoid(tx, registration.id, context.options.registrar_id);
  });
}

void AddDiscoveryRoutes(http::Router open, http::Router anyone, const ra::Context& context) {
  anyone.Get(kV1, With(context, GetSearch));
  anyone.Get(kV2, With(context, GetOwnAgents));
  for (const std::string lane : {kV1, kV2}) {
    open.Get(lane + "/events", With(context, GetEvents));
    anyone.Post(lane + "/resolution", With(context, PostResolution));
    anyone.Get(lane + "/{id}/listing", With(context, GetListing));
  }
}

}  // namespace ans::api::official
