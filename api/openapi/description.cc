#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "api/openapi/notation.h"
#include "base/text/strings.h"

namespace ans::api::openapi {
namespace {

struct Entry {
  std::string route;  // as the router lists it
  Document source;
};

// All the files, read at the first request for a description.
struct Sources {
  Document common;
  Document schemas = Document::object();
  Document tags = Document::object();
  std::map<std::string, std::vector<Entry>> entries;  // by listener
};

// A route with LANE in it stands for one under each of the official API's prefixes.
std::vector<Entry> OnEachLane(const Entry& entry, const Document& lanes) {
  constexpr std::string_view kLane = "LANE";
  const std::size_t at = entry.route.find(kLane);
  if (at == std::string::npos) return {entry};
  std::vector<Entry> entries;
  for (const auto& [suffix, prefix] : lanes.items()) {
    Entry& copy = entries.emplace_back(entry);
    copy.route.replace(at, kLane.size(), prefix.get<std::string>());
    copy.source["id"].get_ref<std::string&>() += suffix;
  }
  return entries;
}

void AddFile(const Document& file, Sources& sources) {
  if (file.contains("schemas")) sources.schemas.update(file["schemas"]);
  const Document& defaults = file.at("defaults");
  sources.tags[defaults.at("tag").get<std::string>()] = file.at("about");
  for (const auto& [route, operation] : file.at("operations").items()) {
    Entry entry{route, defaults};
    entry.source.update(operation);
    for (const Entry& one : OnEachLane(entry, file.value("lanes", Document()))) {
      for (const Document& listener : file.at("listeners")) {
        sources.entries[listener.get<std::string>()].push_back(one);
      }
    }
  }
}

const Sources& AllSources() {
  static const Sources kSources = [] {
    Sources sources;
    for (const auto& [name, content] : SourceFiles()) {
      Document file = ReadYaml(content);
      if (name != "common.yaml") {
        AddFile(file, sources);
        continue;
      }
      sources.schemas.update(file.at("schemas"));
      sources.common = std::move(file);
    }
    return sources;
  }();
  return kSources;
}

// Adds the components that `part` refers to, and those that they refer to.
void AddReferred(const Document& part, std::map<std::string, Document>& found) {
  if (!part.is_structured()) return;
  for (const Document& member : part) AddReferred(member, found);
  if (!part.contains("$ref")) return;
  const std::string pointer = part["$ref"].get<std::string>().substr(1);
  if (found.contains(pointer)) return;
  const std::string name = Split(pointer, '/').back();
  const Sources& sources = AllSources();
  found[pointer] = pointer.contains("/schemas/")
                       ? ExpandSchema(sources.schemas.at(name))
                       : ExpandResponse(sources.common.at("responses").at(name));
  AddReferred(found[pointer], found);
}

}  // namespace

std::vector<std::string> DescribedRoutes(const std::string& listener) {
  std::vector<std::string> routes;
  for (const Entry& entry : AllSources().entries.at(listener)) routes.push_back(entry.route);
  std::ranges::sort(routes);
  return routes;
}

Document Describe(const std::string& listener, const std::vector<std::string>& served,
                  const std::string& url) {
  const Sources& sources = AllSources();
  const Document& common = sources.common;
  Document description{{"openapi", "3.1.0"},
                       {"info", common.at("info").at(listener)},
                       {"servers", Document::array({{{"url", url.empty() ? "/" : url}}})},
                       {"tags", Document::array()}};
  std::set<std::string> tags;
  std::set<std::string> schemes;
  for (const auto& [route, source] : sources.entries.at(listener)) {
    if (std::ranges::count(served, route) == 0) continue;
    std::string path = Split(route, ' ')[1];
    // OpenAPI has no parameter that spans segments.
    if (path.ends_with("...}")) path.erase(path.size() - 4, 3);
    const Document& operation = description["paths"][path][Lower(Split(route, ' ')[0])] =
        ExpandOperation(path, source, common);
    for (const Document& requirement : operation["security"]) {
      for (const auto& [scheme, scopes] : requirement.items()) schemes.insert(scheme);
    }
    if (const auto tag = source["tag"].get<std::string>(); tags.insert(tag).second) {
      description["tags"].push_back({{"name", tag}, {"description", sources.tags[tag]}});
    }
  }
  std::map<std::string, Document> components;
  AddReferred(description, components);
  for (auto& [pointer, component] : components) {
    description[Document::json_pointer(pointer)] = std::move(component);
  }
  for (const auto& [name, scheme] : common.at("securitySchemes").items()) {
    if (schemes.contains(name)) description["components"]["securitySchemes"][name] = scheme;
  }
  return description;
}

}  // namespace ans::api::openapi
