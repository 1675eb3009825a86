#include "cmd/ansctl/agent/description.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/http/fetcher.h"
#include "base/http/url.h"
#include "base/json/lookup.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "cmd/ansctl/agent/folder.h"
#include "ra/model/names.h"
#include "ra/model/profile.h"
#include "verify/documents.h"

namespace ans::cmd {
namespace {

bool IsWebAddress(const std::string& text) {
  return Lower(text).starts_with("https://") || Lower(text).starts_with("http://");
}

Result<std::string> Download(const Arguments& arguments, const std::string& address) {
  const http::Url url = ANS_TRY(http::Url::Parse(address));
  if (!url.secure()) return Invalid("must be https, or http on this machine");
  const http::ClientOptions trust = ANS_TRY(ClientOptionsOf(arguments));
  http::FetchOptions options{.trusted_roots = trust.trusted_roots};
  if (url.scheme == "https") {
    // It is the user's own choice, so it may be anywhere.
    options.allowed_ranges = {ANS_TRY(http::AddressRange::Parse("::/0"))};
    return http::Fetcher(options).Get(address);
  }
  http::Response answer = ANS_TRY(http::Client().Send(
      {.url = address, .timeout = options.timeout, .max_response_bytes = options.max_bytes}));
  if (answer.status != 200) return Failure(http::ErrorOf(answer));
  return std::move(answer.body);
}

Result<Json> ReadCard(const Arguments& arguments) {
  const std::string source = arguments.Text("--card");
  const std::string bytes =
      ANS_TRY(IsWebAddress(source) ? Download(arguments, source) : ReadFile(source));
  Json card = ANS_TRY(ParseJson(ANS_TRY(DecodeText(bytes))));
  if (!card.is_object()) return Invalid("must hold a JSON object");
  return card;
}

// "Plan a trip" and "plan_a_trip" as "plan-a-trip".
std::string AsLabel(const std::string& words) {
  constexpr std::size_t kLongestLabel = 63;
  std::string label;
  for (const char c : Lower(words)) {
    const bool plain = (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9');
    if (plain || (!label.empty() && label.back() != '-')) label += plain ? c : '-';
  }
  label = label.substr(0, kLongestLabel);
  return label.substr(0, label.find_last_not_of('-') + 1);
}

Result<std::string> CapabilityOf(const Json& card, const Json& previous) {
  if (const auto own = ra::AnsName::Parse(TextAt(card, "/ansName"))) return own->capability;
  for (const char* pointer : {"/skills/0/id", "/skills/0/name", "/skills/0", "/tools/0/name",
                              "/capabilities/0/name", "/capabilities/0"}) {
    if (std::string label = AsLabel(TextAt(card, pointer)); !label.empty()) return label;
  }
  if (const auto last = ra::AnsName::Parse(TextAt(previous, "/ans_name"))) return last->capability;
  // MCP's server.json lists no tools, and its name is such as "com.example/weather".
  const std::string name = card.contains("remotes") ? TextAt(card, "/name") : "";
  if (std::string label = AsLabel(name.substr(name.rfind('/') + 1)); !label.empty()) return label;
  return Invalid("--capability: is required, as the card lists no skill");
}

Result<ra::Version> VersionOf(const Arguments& arguments, const Json& card) {
  if (arguments.Has("--version")) return ra::Version::Parse(arguments.Text("--version"));
  const std::string name = TextAt(card, "/ansName");
  if (const auto full = ra::AnsName::Parse(name)) return full->version;
  if (const auto brief = ra::ShortName::Parse(name)) return brief->version;
  if (!card.contains("version")) return Invalid("is required, as the card has no version");
  const Json& stated = card["version"];
  return In(
      "is required, as the card's will not do",
      ra::Version::ParseShort(stated.is_string() ? stated.get<std::string>() : DumpJson(stated)));
}

std::string DefaultCardUrl(const std::string& host) {
  return "https://" + host + "/agent-card.json";
}

// Empty for the registry's default.
Result<std::string> CardUrlFor(const Arguments& arguments, const dns::Name& host, const Json& card,
                               const Json& previous) {
  if (arguments.Has("--card-url")) return arguments.Text("--card-url");
  std::string source = arguments.Text("--card");
  if (Lower(source).starts_with("https://")) return source;
  if (std::string kept = CardUrlIn(previous); !kept.empty()) {
    return kept == DefaultCardUrl(host.text()) ? "" : kept;
  }
  if (!IsWebAddress(source)) return "";
  // A program on this machine. Strangers reach it through a proxy, where its card says that it is.
  http::Url outside{"https", host.text(), 443};
  const ra::Profile profile =
      ra::Profile::FromCard(ANS_TRY(Fields::Of(card)), host).value_or(ra::Profile());
  for (const std::string& endpoint : profile.endpoints) {
    if (const auto port = ra::TlsPortAt(host, endpoint)) {
      outside.port = *port;
      break;
    }
  }
  return outside.origin() + ANS_TRY(http::Url::Parse(source)).target;
}

}  // namespace

Result<Json> DescribeAgent(Api& api, const Arguments& arguments) {
  const dns::Name host = ANS_TRY(In("--fqdn", dns::ParseHost(arguments.Text("--fqdn"))));
  const Json card = ANS_TRY(In("--card", ReadCard(arguments)));
  const ra::Version version = ANS_TRY(In("--version", VersionOf(arguments, card)));
  Json previous = Json::object();
  if (arguments.Has("--previous")) {
    previous = ANS_TRY(In("--previous", AgentFolder(arguments.Text("--previous")).Registration()));
    if (TextAt(previous, "/fqdn") != host.text()) {
      return Invalid("--previous: holds an agent of another host");
    }
  }
  const ra::AnsName defaults =
      ra::AnsName::Parse(TextAt(card, "/ansName"))
          .value_or(ra::AnsName{.protocol = card.contains("remotes") ? "mcp" : "a2a",
                                .agent_name = std::string(host.first_label())});
  const auto option = [&](const char* name, const std::string& fallback) {
    return arguments.Has(name) ? arguments.Text(name) : fallback;
  };
  const std::string capability = arguments.Has("--capability")
                                     ? arguments.Text("--capability")
                                     : ANS_TRY(CapabilityOf(card, previous));
  const std::string card_url = ANS_TRY(CardUrlFor(arguments, host, card, previous));
  const Json provider = ANS_TRY(api.Get("/provider"));
  Json request{{"request_type", "new_registration"},
               {"fqdn", host.text()},
               {"ansName_components",
                {{"protocol", option("--protocol", defaults.protocol)},
                 {"agentName", option("--agent-name", defaults.agent_name)},
                 {"primary_capability", capability},
                 {"providerID", provider.at("provider_id")},
                 {"version", version.text()}}},
               {"agent_card_payload", card}};
  if (!card_url.empty() || arguments.Has("--card-url")) request["agent_card_url"] = card_url;
  return request;
}

bool DescribesRegistration(const Json& request, const Json& status) {
  const auto name = ra::AnsName::Parse(TextAt(status, "/ans_name"));
  if (!name || request["fqdn"] != status["fqdn"]) return false;
  for (const auto& [key, value] :
       {std::pair("protocol", name->protocol), std::pair("agentName", name->agent_name),
        std::pair("primary_capability", name->capability),
        std::pair("version", name->version.text())}) {
    if (!EqualsIgnoreCase(TextAt(request["ansName_components"], std::string("/") + key), value)) {
      return false;
    }
  }
  const Json& card = request["agent_card_payload"];
  return request.value("agent_card_url", DefaultCardUrl(request["fqdn"])) == CardUrlIn(status) &&
         (TextAt(status, "/capabilities_hash") == FormatDigest(Sha256(Canonical(card))) ||
          TextAt(status, "/capabilities_hash_without_signatures") ==
              FormatDigest(verify::HashWithoutSignatures(card)));
}

}  // namespace ans::cmd
