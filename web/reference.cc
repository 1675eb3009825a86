// The reference page. Every view sets all its members, since a template would take a missing one
// from the view around it.
#include "web/reference.h"

#include <fmt/format.h>

#include <algorithm>
#include <memory>
#include <mutex>
#include <nlohmann/json.hpp>

#include "api/openapi/openapi.h"
#include "base/text/strings.h"
#include "web/render.h"

namespace ans::web {
namespace {

using api::openapi::Document;

Json Span(std::string_view text, bool code = false, std::string_view link = "") {
  return {{"text", text}, {"code", code}, {"link", link}};
}

// Of Markdown, the descriptions use only `code`.
Json Prose(const Document& holder) {
  Json spans = Json::array();
  for (const std::string& piece : Split(holder.value("description", ""), '`')) {
    spans.push_back(Span(piece, spans.size() % 2 == 1));
  }
  return spans;
}

std::string Referred(const Document& holder) {
  return Split(holder["$ref"].get<std::string>(), '/').back();
}

void AppendType(const Document& schema, Json& spans) {
  if (schema.contains("$ref")) {
    spans.push_back(Span(Referred(schema), false, "schema-" + Referred(schema)));
  } else if (schema.contains("items")) {
    spans.push_back(Span("array of "));
    AppendType(schema["items"], spans);
  } else if (schema.contains("anyOf")) {
    for (const char* joint = ""; const Document& choice : schema["anyOf"]) {
      spans.push_back(Span(std::exchange(joint, " or ")));
      AppendType(choice, spans);
    }
  } else if (schema.contains("enum")) {
    for (const char* joint = ""; const Document& value : schema["enum"]) {
      spans.push_back(Span(std::exchange(joint, " ")));
      spans.push_back(Span(value.get<std::string>(), true));
    }
  } else {
    spans.push_back(Span(schema.value("format", schema.value("type", "any"))));
  }
}

Json Row(std::string_view name, std::string_view note, const Document& schema,
         const Document& holder) {
  Json type = Json::array();
  AppendType(schema, type);
  return {{"name", name}, {"note", note}, {"type", std::move(type)}, {"about", Prose(holder)}};
}

// A row for each member, and for each member of those that have no name of their own.
void AppendMembers(const Document& schema, const std::string& path, Json& rows) {
  if (schema.contains("items")) AppendMembers(schema["items"], path + "[]", rows);
  if (!schema.contains("properties")) return;
  const Document required = schema.value("required", Document::array());
  for (const auto& [name, member] : schema["properties"].items()) {
    const std::string member_path = path.empty() ? name : fmt::format("{}.{}", path, name);
    const bool needed = std::ranges::count(required, Document(name)) > 0;
    rows.push_back(Row(member_path, needed ? "" : "optional", member, member));
    AppendMembers(member, member_path, rows);
  }
}

Json Shape(std::string_view label, const Document& schema, const Document& example) {
  Json shape = Row(label, "", schema, schema);
  shape["rows"] = Json::array();
  AppendMembers(schema, "", shape["rows"]);
  shape["example"] = example.is_null() ? "" : example.dump(2);
  return shape;
}

// A request body or a response.
Json Payload(std::string_view label, const Document& holder) {
  Json payload{{"name", label}, {"about", Prose(holder)}, {"shapes", Json::array()}};
  const Document content = holder.value("content", Document::object());
  for (const auto& [type, media] : content.items()) {
    payload["shapes"].push_back(Shape(type, media["schema"], media.value("example", Document())));
  }
  return payload;
}

Json Callers(const Document& security) {
  Json spans = Json::array();
  for (const Document& requirement : security) {
    const char* joint = spans.empty() ? "" : " or ";
    if (requirement.empty()) spans.push_back(Span(std::string(joint) + "none"));
    for (const auto& [scheme, scopes] : requirement.items()) {
      spans.push_back(Span(std::exchange(joint, ", ")));
      spans.push_back(Span(scheme, false, "scheme-" + scheme));
    }
  }
  if (spans.empty()) spans.push_back(Span("none"));
  return spans;
}

Json OperationView(const std::string& method, const std::string& path, const Document& operation) {
  Json view{{"id", operation["operationId"].get<std::string>()},
            {"method", Upper(method)},
            {"path", path},
            {"summary", operation["summary"].get<std::string>()},
            {"about", Prose(operation)},
            {"callers", Callers(operation["security"])}};
  view["rows"] = view["payloads"] = view["usual"] = Json::array();
  for (const Document& parameter : operation.value("parameters", Document::array())) {
    const std::string note = fmt::format("{}{}", parameter["in"].get<std::string>(),
                                         parameter["required"].get<bool>() ? "" : ", optional");
    view["rows"].push_back(
        Row(parameter["name"].get<std::string>(), note, parameter["schema"], parameter));
  }
  if (operation.contains("requestBody")) {
    const Document& body = operation["requestBody"];
    view["payloads"].push_back(
        Payload(body["required"].get<bool>() ? "Body" : "Optional body", body));
  }
  for (const auto& [status, response] : operation["responses"].items()) {
    if (response.contains("$ref")) {
      view["usual"].push_back(Span(" "));
      view["usual"].push_back(Span(status, false, "response-" + Referred(response)));
    } else {
      view["payloads"].push_back(Payload(status, response));
    }
  }
  return view;
}

Json GroupView(const Document& tag, const Document& paths) {
  Json group{{"name", tag["name"].get<std::string>()}, {"about", Prose(tag)}};
  for (const auto& [path, methods] : paths.items()) {
    for (const auto& [method, operation] : methods.items()) {
      if (operation["tags"][0] != tag["name"]) continue;
      group["operations"].push_back(OperationView(method, path, operation));
    }
  }
  return group;
}

Json ReferenceView(const Document& description) {
  const Document& info = description["info"];
  const Document& components = description["components"];
  Json view{{"title", info["title"].get<std::string>()}, {"about", Prose(info)}};
  for (const Document& tag : description["tags"]) {
    Json group = GroupView(tag, description["paths"]);
    group["number"] = view["groups"].size() + 1;
    view["groups"].push_back(std::move(group));
  }
  const Document schemes = components.value("securitySchemes", Document::object());
  for (const auto& [name, scheme] : schemes.items()) {
    view["credentials"]["schemes"].push_back({{"name", name}, {"about", Prose(scheme)}});
  }
  for (const auto& [name, response] : components["responses"].items()) {
    view["responses"].push_back(Payload(name, response));
  }
  for (const auto& [name, schema] : components["schemas"].items()) {
    const Document examples = schema.value("examples", Document::array({nullptr}));
    view["schemas"].push_back(Shape(name, schema, examples[0]));
  }
  return view;
}

struct ReferencePage {
  std::function<Document()> describe;
  // At the first request, so that an instance that is never asked spends nothing on it.
  std::once_flag made;
  Result<http::Response> answer;
};

}  // namespace

void AddReferenceRoutes(http::Router router, const std::string& listener, const std::string& url) {
  const auto page = std::make_shared<ReferencePage>();
  router.Get("/docs", [page](const http::Request& request) -> Result<http::Response> {
    std::call_once(page->made, [&] {
      page->answer = Render("reference.html", ReferenceView(page->describe()));
    });
    return http::Cacheable(request, ANS_TRY(Result<http::Response>(page->answer)), "no-cache");
  });
  if (std::ranges::count(router.List(), "GET /assets/{name}") == 0) {
    router.Get("/assets/{name}", GetAsset);
  }
  page->describe = api::openapi::AddRoutes(router, listener, url);
}

}  // namespace ans::web
