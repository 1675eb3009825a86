#include "web/render.h"

#include <algorithm>
#include <charconv>
#include <kainjow/mustache.hpp>
#include <nlohmann/json.hpp>

#include "base/text/strings.h"

namespace ans::web {
namespace {

namespace mustache = kainjow::mustache;

constexpr std::string_view kTemplateSuffix = ".mustache";
constexpr const char* kPolicy =
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'";

const EmbeddedFile* FindFile(std::string_view name) {
  const auto files = PageFiles();
  const auto file = std::ranges::find(files, name, &EmbeddedFile::name);
  return file == files.end() ? nullptr : &*file;
}

const char* ContentType(std::string_view name) {
  if (name.ends_with(".css")) return "text/css; charset=utf-8";
  if (name.ends_with(".js")) return "text/javascript; charset=utf-8";
  return name.ends_with(".svg") ? "image/svg+xml" : "text/html; charset=utf-8";
}

http::Response Respond(std::string_view name, std::string body, int status) {
  return http::BodyResponse(ContentType(name), std::move(body), status)
      .With("Content-Security-Policy", kPolicy)
      .With("X-Content-Type-Options", "nosniff")
      .With("Referrer-Policy", "no-referrer")
      .With("Cache-Control", "no-cache");
}

mustache::data ToData(const Json& value) {
  if (value.is_object()) {
    mustache::data object;
    for (const auto& [key, member] : value.items()) object.set(key, ToData(member));
    return object;
  }
  if (value.is_array()) {
    mustache::data list(mustache::data::type::list);
    for (const Json& item : value) list.push_back(ToData(item));
    return list;
  }
  if (value.is_number()) return {DumpJson(value)};
  if (value.is_string() && !value.get_ref<const std::string&>().empty()) {
    return {value.get<std::string>()};
  }
  return {value == true};
}

// How much an Accept header likes exactly this type, from 0 to 1.
double Quality(std::string_view accept, std::string_view type) {
  for (const std::string& range : Split(Lower(accept), ',')) {
    const std::vector<std::string> parts = Split(range, ';');
    if (parts.empty() || Trim(parts.front()) != type) continue;
    double quality = 1;
    for (const std::string& part : parts) {
      const std::string_view text = Trim(part);
      if (text.starts_with("q=")) std::from_chars(text.begin() + 2, text.end(), quality);
    }
    return quality;
  }
  return 0;
}

}  // namespace

bool WantsHtml(const http::Request& request) {
  const std::string accept = request.headers.Get("Accept").value_or("");
  const double html = Quality(accept, "text/html");
  return html > 0 && html >= Quality(accept, "application/json");
}

Result<http::Response> Render(std::string_view name, const Json& view, int status) {
  const EmbeddedFile* source = FindFile(std::string(name).append(kTemplateSuffix));
  if (source == nullptr) return Internal("there is no template " + Quote(name));
  mustache::data data = ToData(view);
  // "_top.mustache" is the partial "_top".
  for (const EmbeddedFile& file : PageFiles()) {
    if (!file.name.starts_with('_')) continue;
    data.set(std::string(file.name.substr(0, file.name.find('.'))),
             mustache::partial([&file] { return std::string(file.content); }));
  }
  mustache::mustache page{std::string(source->content)};
  std::string body = page.render(data);
  if (!page.is_valid()) return Internal(std::string(name) + ": " + page.error_message());
  return Respond(name, std::move(body), status);
}

Result<http::Response> GetAsset(const http::Request& request) {
  const std::string& name = request.Param("name");
  const EmbeddedFile* file = name.ends_with(kTemplateSuffix) ? nullptr : FindFile(name);
  if (file == nullptr) return NotFound("there is no asset " + Quote(name));
  return http::Cacheable(request, Respond(name, std::string(file->content), 200), "no-cache");
}

}  // namespace ans::web
