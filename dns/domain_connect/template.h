#pragma once
#include <map>
#include <span>
#include <string>
#include <vector>

#include "base/embedded.h"
#include "base/json/json.h"
#include "dns/domain_connect/options.h"
#include "dns/record.h"

// Our template. It has only TXT records, since DNS hosts need support no others of ours, and turn
// down a whole template for one that they do not.
namespace ans::dns::domain_connect {

std::span<const EmbeddedFile> Files();

// As DNS hosts are to be given it.
Json TemplateOf(const Options& options);
// The TXT records from which they learn the key that signs links.
std::vector<Record> KeyRecords(const Options& options);

// "/v2/domainTemplates/providers/ID", and that with "/services/ID".
std::string ProviderPath(const Options& options);
std::string ServicePath(const Options& options);

using Parameters = std::map<std::string, std::string>;
std::string QueryOf(const Parameters& parameters);

// The variables and the groupId that apply `records` at `host`, as many as fit at once. Empty if
// the template can hold none of them.
Parameters ParametersOf(const Name& host, const std::vector<Record>& records);

}  // namespace ans::dns::domain_connect
