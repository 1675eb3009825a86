#include "finder/catalog.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/http/url.h"
#include "base/json/lookup.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "finder/text.h"
#include "verify/scitt/scitt.h"

namespace ans::finder {

std::string Identifier(std::string_view host, std::string_view name) {
  std::string label = Clean(name);
  std::ranges::replace(label, ' ', '-');
  return fmt::format("urn:air:{}:agents:{}", host, label.empty() ? host : label);
}

std::string_view CardType(std::string_view protocol) {
  if (protocol == "A2A") return "application/a2a-agent-card+json";
  return protocol == "MCP" ? "application/mcp-server-card+json" : "";
}

bool IsOnHost(std::string_view url, std::string_view host) {
  const auto parsed = http::Url::Parse(url);
  return parsed && parsed->scheme == "https" && parsed->host == host &&
         url.find_first_of("?#") == std::string_view::npos;
}

Json Attestation(std::string_view log_url, std::string_view agent_id) {
  return {{"type", kAttestationType},
          {"uri", fmt::format("{}/v1/agents/{}/receipt", log_url, agent_id)},
          {"mediaType", verify::kReceiptType}};
}

std::string NamedProtocol(std::string_view ans_name) {
  std::string scheme = Upper(ans_name.substr(0, ans_name.find(':')));
  if (scheme == "ANS") return "";
  return CardType(scheme).empty() ? "HTTP-API" : scheme;
}

std::vector<Endpoint> EndpointsOf(const Json& event) {
  const std::string named = NamedProtocol(TextAt(event, "/extensions/registry/ans_name"));
  const std::string card_url = TextAt(event, "/extensions/registry/agent_card_url");
  std::vector<Endpoint> endpoints;
  const auto add = [&](const std::string& url, std::string protocol, const std::string& card) {
    if (protocol.empty()) protocol = named.empty() ? "HTTP-API" : named;
    const auto same = [&](const Endpoint& one) {
      return one.url == url && one.protocol == protocol;
    };
    if (url.empty() || std::ranges::any_of(endpoints, same)) return;
    endpoints.push_back({url, protocol, card.empty() && protocol == named ? card_url : card});
  };
  for (const Json& item : ListAt(event, "/extensions/registry/meta/endpoints")) {
    add(TextAt(item, "/url"), TextAt(item, "/protocol"), TextAt(item, "/card_url"));
  }
  for (const Json& record : ListAt(event, "/extensions/registry/attestations/dns_records")) {
    const auto pointer = dns::AnsPointer::Parse(TextAt(record, "/value"));
    if (pointer && !pointer->protocol.empty()) add(pointer->url, Upper(pointer->protocol), "");
  }
  if (endpoints.empty()) add(TextAt(event, "/extensions/registry/meta/endpoint"), "", "");
  return endpoints;
}

}  // namespace ans::finder
