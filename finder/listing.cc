#include "finder/listing.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "base/json/lookup.h"
#include "base/text/strings.h"
#include "finder/catalog.h"
#include "finder/text.h"

namespace ans::finder {
namespace {

constexpr std::size_t kMaxLabelBytes = 300;
// Ranking reads all of a listing's words, so one publisher's long text would slow every search.
constexpr int kMaxPositions = 2048;

std::string QuotedLexeme(std::string_view prefix, std::string_view text) {
  std::string lexeme = fmt::format("'{}", prefix);
  for (const char byte : text) lexeme.append(byte == '\'' || byte == '\\' ? 2 : 1, byte);
  return lexeme + "'";
}

class Vector {
 public:
  // `weight` is from 'A', the highest, to 'D'.
  void Add(std::string_view text, char weight) {
    for (const std::string& word : Words(text)) {
      if (position_ >= kMaxPositions) return;
      text_ += fmt::format("{}:{}{} ", WordLexeme(word), ++position_, weight);
      if (weight <= 'B') text_ += HeadlineLexeme(word) + " ";
    }
    ++position_;  // so that no phrase spans two fields
  }
  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  std::string text_;
  int position_ = 0;
};

void AddTexts(const Json& event, const char* member, std::set<std::string>& texts) {
  for (const Json& item : ListAt(event, std::string("/extensions/registry/meta/") + member)) {
    if (item.is_string()) texts.insert(Clean(item.get_ref<const std::string&>()));
  }
  texts.erase("");
}

// What the listings of one agent share.
Json CommonEntry(const Json& event, const std::string& host, std::string_view log_id) {
  const std::string name = Clean(TextAt(event, "/agent/name"));
  Json entry{{"identifier", Identifier(host, name)},
             {"displayName", name.empty() ? host : name},
             {"version", TextAt(event, "/agent/version")},
             {"updatedAt", TextAt(event, "/timestamp")},
             {"metadata",
              {{"ansName", TextAt(event, "/ansName")},
               {"agentId", TextAt(event, "/ansId")},
               {"logId", log_id}}},
             {"trustManifest", {{"identity", "https://" + host}, {"identityType", "https"}}}};
  for (const auto& [to, from] : {std::pair{"/description", "meta/description"},
                                 {"/metadata/agentCardUrl", "agent_card_url"},
                                 {"/metadata/badgeUrl", "meta/ra_badge_url"},
                                 {"/metadata/provider", "meta/provider"},
                                 {"/metadata/releaseChannel", "meta/release_channel"}}) {
    const std::string text = Clean(TextAt(event, std::string("/extensions/registry/") + from));
    if (!text.empty()) entry[Json::json_pointer(to)] = text;
  }
  std::set<std::string> capabilities;
  std::set<std::string> tags;
  AddTexts(event, "capabilities", capabilities);
  AddTexts(event, "skills", capabilities);
  AddTexts(event, "tags", tags);
  if (!capabilities.empty()) entry["capabilities"] = capabilities;
  if (!tags.empty()) entry["tags"] = tags;
  return entry;
}

// The first endpoint of each protocol that has a kind of card, or else just one.
std::vector<Endpoint> ListedEndpoints(const Json& event) {
  std::vector<Endpoint> all = EndpointsOf(event);
  all.push_back({.protocol = NamedProtocol(TextAt(event, "/extensions/registry/ans_name")),
                 .card_url = TextAt(event, "/extensions/registry/agent_card_url")});
  std::vector<Endpoint> listed;
  for (const char* protocol : {"A2A", "MCP"}) {
    const auto found = std::ranges::find(all, protocol, &Endpoint::protocol);
    if (found != all.end()) listed.push_back(*found);
  }
  if (listed.empty()) listed.push_back(all.front());
  return listed;
}

// The contract wants an address on the agent's host, so one elsewhere gives way to the usual place.
std::string ArtifactUrl(const Endpoint& endpoint, const std::string& host) {
  if (IsOnHost(endpoint.card_url, host)) return endpoint.card_url;
  if (endpoint.protocol == "A2A") return "https://" + host + "/.well-known/agent-card.json";
  if (endpoint.protocol == "MCP") return "https://" + host + "/.well-known/mcp.json";
  return IsOnHost(endpoint.url, host) ? endpoint.url : "https://" + host + "/";
}

Listing ListingOf(const Json& entry, const std::string& host, Time expires_at) {
  Listing listing{.type = entry["type"], .entry = DumpJson(entry), .expires_at = expires_at};
  std::set<std::string> seen;
  const auto label = [&](std::string_view field, const std::string& value) {
    std::string text = Label(field, value);
    if (!seen.insert(text).second) return;
    listing.words += LabelLexeme(text) + " ";
    listing.labels.push_back(std::move(text));
    listing.spellings.push_back(value);
  };
  label("type", listing.type);
  label("publisher", host);
  label(kFields.back(), kAttestationType);

  Vector vector;
  vector.Add(TextAt(entry, "/displayName"), 'A');
  vector.Add(host, 'C');
  for (const std::string field : {"tags", "capabilities"}) {
    for (const std::string value : ListAt(entry, "/" + field)) {
      vector.Add(value, 'B');
      label(field, value);
    }
  }
  vector.Add(TextAt(entry, "/description"), 'D');
  listing.words += vector.text();
  return listing;
}

}  // namespace

std::string Label(std::string_view field, std::string_view value) {
  return fmt::format("{}:{}", field, Truncate(Fold(value), kMaxLabelBytes));
}

std::string WordLexeme(std::string_view word) { return QuotedLexeme("", word); }
std::string HeadlineLexeme(std::string_view word) { return QuotedLexeme("^", word); }
std::string LabelLexeme(std::string_view label) { return QuotedLexeme("=", label); }

std::vector<Listing> ListingsOf(const Json& event, std::string_view log_id) {
  const std::string state = TextAt(event, "/extensions/registry/agent_state");
  const Result<Time> expires_at = ParseTime(TextAt(event, "/expiresAt"));
  if (!expires_at || (state != "registered" && state != "renewed" && state != "reinstated")) {
    return {};
  }
  const std::string host = Lower(Clean(TextAt(event, "/agent/host")));
  const Json common = CommonEntry(event, host, log_id);
  std::vector<Listing> listings;
  for (const Endpoint& endpoint : ListedEndpoints(event)) {
    const std::string_view type = CardType(endpoint.protocol);
    Json entry = common;
    entry["type"] = type.empty() ? "application/json" : type;
    entry["url"] = ArtifactUrl(endpoint, host);
    if (IsOnHost(endpoint.url, host)) entry["metadata"]["agentUrl"] = endpoint.url;
    listings.push_back(ListingOf(entry, host, *expires_at));
  }
  return listings;
}

}  // namespace ans::finder
