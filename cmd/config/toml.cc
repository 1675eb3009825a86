#include <fmt/format.h>
#include <toml++/toml.h>

#include <nlohmann/json.hpp>

#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

Json ToJson(const toml::node& node) {
  Json json;
  if (const auto* table = node.as_table()) {
    json = Json::object();
    for (const auto& [key, value] : *table) json[std::string(key.str())] = ToJson(value);
  } else if (const auto* array = node.as_array()) {
    json = Json::array();
    for (const toml::node& element : *array) json.push_back(ToJson(element));
  } else if (const auto* text = node.as_string()) {
    json = text->get();
  } else if (const auto* number = node.as_integer()) {
    json = number->get();
  } else if (const auto* flag = node.as_boolean()) {
    json = flag->get();
  } else {
    json = node.value_or(0.0);  // no setting takes a fraction or a date, so it will be refused
  }
  return json;
}

}  // namespace

Result<Json> ParseToml(std::string_view text) {
  try {
    return ToJson(toml::parse(text));
  } catch (const toml::parse_error& error) {
    return Invalid(fmt::format("line {}: {}", error.source().begin.line, error.description()));
  }
}

}  // namespace ans::cmd
