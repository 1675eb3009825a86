#include "api/openapi/notation.h"

#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/text/strings.h"

namespace ans::api::openapi {
namespace {

using namespace std::string_view_literals;

constexpr const char* kJson = "application/json";
constexpr std::array kBuiltInTypes{"string"sv, "integer"sv, "number"sv, "boolean"sv};

Document FromYaml(const YAML::Node& node) {
  if (node.IsScalar()) {
    const bool quoted = node.Tag() == "!";
    Document value = quoted ? Document() : Document::parse(node.Scalar(), nullptr, false);
    return value.is_boolean() || value.is_number() ? value : Document(node.Scalar());
  }
  if (node.IsNull()) return nullptr;
  Document result = node.IsMap() ? Document::object() : Document::array();
  for (const auto& item : node) {
    if (node.IsSequence()) {
      result.push_back(FromYaml(item));
    } else if (item.first.Scalar() == "<<") {
      result.update(FromYaml(item.second));
    } else {
      result[item.first.Scalar()] = FromYaml(item.second);
    }
  }
  return result;
}

Document SchemaOfType(std::string_view type) {
  const auto strip = [&type](std::string_view suffix) {
    const bool found = type.ends_with(suffix);
    if (found) type.remove_suffix(suffix.size());
    return found;
  };
  if (strip("|null")) return {{"anyOf", {SchemaOfType(type), {{"type", "null"}}}}};
  if (strip("[]")) return {{"type", "array"}, {"items", SchemaOfType(type)}};
  if (strip(")")) return {{"type", "string"}, {"enum", Split(type.substr(1), '|')}};
  if (type == "object") return {{"type", "object"}, {"additionalProperties", true}};
  if (type == "binary") return {{"type", "string"}, {"format", "binary"}};
  if (std::ranges::count(kBuiltInTypes, type) > 0) return {{"type", type}};
  return {{"$ref", std::string("#/components/schemas/").append(type)}};
}

// A name with a final "?" is optional.
std::pair<std::string, bool> NameAndNeed(std::string name) {
  const bool required = !name.ends_with('?');
  if (!required) name.pop_back();
  return {std::move(name), required};
}

// The schema's description becomes that of the parameter, header, body or response that holds it.
Document TakeDescription(Document& schema) {
  Document holder = Document::object();
  if (schema.contains("description")) holder["description"] = schema["description"];
  schema.erase("description");
  return holder;
}

Document Described(const Document& source) {
  Document schema = ExpandSchema(source);
  Document holder = TakeDescription(schema);
  holder["schema"] = std::move(schema);
  return holder;
}

Document ParametersOf(std::string_view pattern, const Document& source) {
  Document parameters = Document::array();
  const auto add = [&](const std::string& key, const char* place, const Document& schema) {
    const auto [name, required] = NameAndNeed(key);
    parameters.push_back({{"name", name}, {"in", place}, {"required", required}});
    parameters.back().update(Described(schema));
  };
  for (const std::string& segment : Split(pattern, '/')) {
    if (!segment.starts_with('{')) continue;
    const std::string name = segment.substr(1, segment.size() - 2);
    add(name, "path", source.at("path").at(name));
  }
  for (const char* place : {"query", "header"}) {
    if (!source.contains(place)) continue;
    for (const auto& [key, schema] : source[place].items()) add(key, place, schema);
  }
  if (source.contains("etag")) add("If-None-Match?", "header", "string An earlier `ETag`.");
  return parameters;
}

Document BodyOf(const Document& source, const char* key) {
  Document schema = ExpandSchema(source[key]);
  Document body = TakeDescription(schema);
  body["required"] = NameAndNeed(key).second;
  Document& content = body["content"][source.value("bodyType", kJson)];
  content["schema"] = std::move(schema);
  if (source.contains("example")) content["example"] = source["example"];
  return body;
}

// The refusals that an operation can give without naming them.
bool GoesWithoutSaying(std::string_view status, std::string_view pattern, bool secured) {
  if (status == "401" || status == "403") return secured;
  if (status == "404") return pattern.contains('{');
  return status != "409" && status != "410";
}

Document ResponsesOf(std::string_view pattern, const Document& source, const Document& common,
                     bool secured) {
  std::map<std::string, Document> responses;
  const auto shared = [](const Document& name) {
    return Document{{"$ref", "#/components/responses/" + name.get<std::string>()}};
  };
  const Document& refusals = common.at("refusals").at(source.value("refusals", "usual"));
  for (const auto& [status, name] : refusals.items()) {
    if (GoesWithoutSaying(status, pattern, secured)) responses[status] = shared(name);
  }
  if (source.contains("etag")) responses["304"] = shared("NotModified");
  for (const auto& [status, response] : source.at("responses").items()) {
    if (response.is_string() && refusals.contains(status)) {
      responses[status] =
          ExpandResponse(common.at("responses").at(refusals[status].get<std::string>()));
      responses[status]["description"] = response;
    } else {
      responses[status] = ExpandResponse(response);
    }
  }
  return responses;
}

}  // namespace

Document ReadYaml(std::string_view text) { return FromYaml(YAML::Load(std::string(text))); }

Document ExpandSchema(const Document& source) {
  if (source.is_string()) {
    const auto& text = source.get_ref<const std::string&>();
    const std::size_t gap = text.find(' ');
    Document schema = SchemaOfType(text.substr(0, gap));
    if (gap != std::string::npos) schema["description"] = text.substr(gap + 1);
    return schema;
  }
  if (!source.is_object()) return source;
  Document schema = Document::object();
  if (source.contains("items")) schema["type"] = "array";
  if (source.contains("properties")) schema["type"] = "object";
  for (const auto& [keyword, value] : source.items()) {
    if (keyword == "properties") {
      for (const auto& [key, member] : value.items()) {
        const auto [name, required] = NameAndNeed(key);
        schema[keyword][name] = ExpandSchema(member);
        if (required) schema["required"].push_back(name);
      }
    } else if (keyword == "anyOf") {
      for (const Document& choice : value) schema[keyword].push_back(ExpandSchema(choice));
    } else {
      const bool nested = keyword == "items" || keyword == "additionalProperties";
      schema[keyword] = nested ? ExpandSchema(value) : value;
    }
  }
  return schema;
}

Document ExpandResponse(const Document& source) {
  if (source.is_string() || source.contains("properties")) {
    Document schema = ExpandSchema(source);
    Document response = TakeDescription(schema);
    response["content"][kJson]["schema"] = std::move(schema);
    return response;
  }
  Document response = source;
  if (source.contains("content")) {
    for (Document& content : response["content"]) content = {{"schema", ExpandSchema(content)}};
  }
  if (source.contains("headers")) {
    for (Document& header : response["headers"]) header = Described(header);
  }
  return response;
}

Document ExpandOperation(std::string_view pattern, const Document& source, const Document& common) {
  Document operation{{"operationId", source.at("id")},
                     {"tags", Document::array({source.at("tag")})},
                     {"summary", source.at("summary")}};
  if (source.contains("description")) operation["description"] = source["description"];
  const Document& security = common.at("access").at(source.value("access", "anyone"));
  operation["security"] = security;
  if (Document parameters = ParametersOf(pattern, source); !parameters.empty()) {
    operation["parameters"] = std::move(parameters);
  }
  for (const char* key : {"body", "body?"}) {
    if (source.contains(key)) operation["requestBody"] = BodyOf(source, key);
  }
  operation["responses"] = ResponsesOf(pattern, source, common, !security.empty());
  return operation;
}

}  // namespace ans::api::openapi
