#include "ra/model/card_addresses.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/http/url.h"
#include "base/text/strings.h"

namespace ans::ra {
namespace {

std::string Squeezed(std::string_view name) {
  std::string squeezed = Lower(name);
  std::erase_if(squeezed, [](char c) { return c == '_' || c == '-'; });
  return squeezed;
}

std::string ProtocolNamed(std::string_view words) {
  const std::string name = Squeezed(words);
  if (name.starts_with("mcp") || name == "modelcontextprotocol") return "MCP";
  if (name.starts_with("a2a")) return "A2A";
  return name == "httpapi" || name == "apiendpoint" ? "HTTP-API" : "";
}

// Empty if `value` is none.
std::string AddressIn(const Json& value) {
  if (!value.is_string()) return "";
  std::string url;
  // MCP has variables in paths, as {name}.
  for (const char c : Trim(value.get_ref<const std::string&>())) {
    url += c == '{' || c == '}' ? fmt::format("%{:X}", static_cast<int>(c)) : std::string(1, c);
  }
  // gRPC is at HOST:PORT.
  const std::size_t colon = url.find(':');
  if (colon != std::string::npos && url.find('.') < colon && ParseInt(url.substr(colon + 1))) {
    url.insert(0, "https://");
  }
  const auto parsed = http::Url::Parse(url);
  return parsed && !parsed->host.contains('%') ? url : "";
}

class AddressReader {
 public:
  explicit AddressReader(const Fields& card) : card_(card) {}

  Result<std::vector<CardAddress>> Run() && {
    if (card_.Has("endpoints")) ANS_TRY(ReadEndpoints());
    // The preferred address goes before the others.
    const bool a2a = card_.Has("skills") || card_.Has("preferredTransport") ||
                     card_.Has("additionalInterfaces") || card_.Has("supportedInterfaces");
    if (const Json* url = card_.Find("url")) Add(card_.Path("url"), *url, a2a ? "A2A" : "");
    for (const auto& [key, value] : card_.json().items()) {
      if (!value.is_null()) ReadMember(key, value);
    }
    return std::move(found_);
  }

 private:
  Status ReadEndpoints() {
    const Json& endpoints = *card_.Find("endpoints");
    const std::string list = card_.Path("endpoints");
    if (!endpoints.is_structured()) return card_.Refuse("endpoints", "must be an object");
    for (const auto& [key, value] : endpoints.items()) {
      if (key.contains('\0')) {
        return Invalid(fmt::format("{}.{}: must not hold a NUL character", list, Printable(key)));
      }
      const std::string path = endpoints.is_array() ? fmt::format("{}[{}]", list, key)
                                                    : fmt::format("{}.{}", list, Printable(key));
      if (!value.contains("url")) {
        ReadItem(path, value, ProtocolNamed(key));
        continue;
      }
      const Fields endpoint = ANS_TRY(Fields::Of(value, path));
      const std::string url = ANS_TRY(endpoint.String("url"));
      ANS_TRY(In(endpoint.Path("url"), http::Url::Parse(url)));
      for (const char* name : {"metaDataUrl", "metadataUrl"}) {
        if (!endpoint.Has(name)) continue;
        ANS_TRY(In(endpoint.Path(name), CheckHttpsUrl(ANS_TRY(endpoint.String(name)))));
      }
      found_.push_back({endpoint.Path("url"), {url, ProtocolOf(value, ProtocolNamed(key))}, true});
    }
    return {};
  }

  void ReadMember(const std::string& key, const Json& value) {
    const std::string name = Squeezed(key);
    const std::string path = card_.Path(key);
    if (name == "supportedinterfaces" || name == "additionalinterfaces") {
      ReadList(path, value, "A2A");
    } else if (name == "remotes") {
      ReadList(path, value, "MCP");
    } else if (name == "interfaces" || name == "services") {
      ReadList(path, value, "");
    } else if (name == "transport" && (value.contains("url") || value.contains("endpoint"))) {
      ReadItem(path, value, "");
    } else if (value.is_string() &&
               (name.ends_with("endpoint") || name == "serviceurl" || name == "baseurl")) {
      Add(path, value, ProtocolNamed(name));
    }
  }

  void ReadList(const std::string& path, const Json& list, const std::string& protocol) {
    if (!list.is_structured() || list.contains("url")) {
      ReadItem(path, list, protocol);
      return;
    }
    for (const auto& [key, item] : list.items()) {
      if (list.is_array()) {
        ReadItem(fmt::format("{}[{}]", path, key), item, protocol);
      } else if (const std::string named = ProtocolNamed(key); !(named + protocol).empty()) {
        // A map of interfaces also lists documents, under names of its own.
        ReadItem(fmt::format("{}.{}", path, Printable(key)), item,
                 named.empty() ? protocol : named);
      }
    }
  }

  void ReadItem(const std::string& path, const Json& item, const std::string& protocol) {
    for (const char* key : {"url", "endpoint", "agentUrl", "uri"}) {
      if (!item.contains(key)) continue;
      Add(path + "." + key, item[key], ProtocolOf(item, protocol));
      return;
    }
    Add(path, item, protocol);
  }

  static std::string ProtocolOf(const Json& item, const std::string& usual) {
    for (const char* key : {"protocol", "protocolBinding", "type", "name"}) {
      if (!item.contains(key) || !item[key].is_string()) continue;
      if (std::string named = ProtocolNamed(item[key].get<std::string>()); !named.empty()) {
        return named;
      }
    }
    return usual;
  }

  void Add(const std::string& path, const Json& value, const std::string& protocol) {
    found_.push_back({path, {AddressIn(value), protocol}});
  }

  const Fields& card_;
  std::vector<CardAddress> found_;
};

void AddMentions(const dns::Name& host, const Json& value, const std::string& path,
                 std::vector<CardAddress>& found) {
  if (!value.is_structured()) {
    if (std::string url = AddressIn(value); !url.empty() && TlsPortAt(host, url)) {
      found.push_back({path, {std::move(url)}});
    }
    return;
  }
  constexpr std::size_t kLongestPath = 200;
  for (const auto& [key, member] : value.items()) {
    const std::string step = value.is_array() ? "[" + key + "]" : "." + Printable(key);
    AddMentions(host, member, std::string(Truncate(path + step, kLongestPath)), found);
  }
}

}  // namespace

Result<std::vector<CardAddress>> ReadAddresses(const Fields& card) {
  return AddressReader(card).Run();
}

std::vector<CardAddress> MentionsOf(const dns::Name& host, const Fields& card) {
  std::vector<CardAddress> found;
  for (const auto& [key, value] : card.json().items()) {
    AddMentions(host, value, card.Path(key), found);
  }
  return found;
}

}  // namespace ans::ra
