#include "dns/domain_connect/template.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include <algorithm>
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::dns::domain_connect {
namespace {

const Json& Shipped() {
  static const Json kTemplate = ParseJson(Files().front().content).value_or(Json());
  return kTemplate;
}

}  // namespace

Json TemplateOf(const Options& options) {
  Json filled = Shipped();
  filled["providerId"] = options.provider_id;
  filled["providerName"] = options.provider_name;
  filled["serviceId"] = options.service_id;
  filled["syncPubKeyDomain"] = options.key_name.Parent().text();
  return filled;
}

std::vector<Record> KeyRecords(const Options& options) {
  constexpr std::size_t kPart = 200;  // DNS hosts read only a record's first string
  const std::string key = Base64(options.public_key);
  std::vector<Record> records;
  for (std::size_t at = 0, end = 0; at < key.size(); at = end) {
    end = std::min(at + kPart, key.size());
    // The library domainconnectzone strips the letter n from both ends of a part.
    while (end < key.size() && end > at + 1 && (key[end - 1] == 'n' || key[end] == 'n')) --end;
    records.push_back(Txt(options.key_name, fmt::format("p={},a=RS256,d={}", records.size() + 1,
                                                        key.substr(at, end - at))));
  }
  return records;
}

std::string ProviderPath(const Options& options) {
  return "/v2/domainTemplates/providers/" + PercentEncode(options.provider_id);
}

std::string ServicePath(const Options& options) {
  return ProviderPath(options) + "/services/" + PercentEncode(options.service_id);
}

std::string QueryOf(const Parameters& parameters) {
  std::vector<std::string> pairs;
  for (const auto& [name, value] : parameters) pairs.push_back(name + "=" + PercentEncode(value));
  return Join(pairs, "&");
}

// Each record of the template is a group, whose one variable has its name and ends its text.
Parameters ParametersOf(const Name& host, const std::vector<Record>& records) {
  Parameters parameters;
  std::vector<std::string> groups;
  for (const Record& record : records) {
    if (record.type != Type::kTxt || record.name.Parent() != host) continue;
    for (const Json& slot : Shipped().at("records")) {
      const auto group = slot.at("groupId").get<std::string>();
      const auto data = slot.at("data").get<std::string>();
      const std::string fixed = data.substr(0, data.find('%'));
      if (slot.at("host").get<std::string>() == record.name.first_label() &&
          record.value.starts_with(fixed) &&
          parameters.emplace(group, record.value.substr(fixed.size())).second) {
        groups.push_back(group);
        break;
      }
    }
  }
  if (!groups.empty()) parameters["groupId"] = Join(groups, ",");
  return parameters;
}

}  // namespace ans::dns::domain_connect
