#include "base/json/fields.h"

#include <fmt/format.h>

#include <algorithm>
#include <limits>
#include <nlohmann/json.hpp>

#include "base/text/strings.h"

namespace ans {
namespace {

Failure WrongType(std::string_view path, std::string_view wanted, const Json& found) {
  return Invalid(fmt::format("{}: must be {}, but is of type {}", path, wanted, found.type_name()));
}

Result<std::string> StringAt(const Json& value, const std::string& path) {
  if (!value.is_string()) return WrongType(path, "a string", value);
  const auto& text = value.get_ref<const std::string&>();
  if (text.contains('\0')) return Invalid(path + ": must not hold a NUL character");
  return text;
}

template <typename T, typename Read>
Result<std::vector<T>> Elements(const Json* array, const std::string& path, Read read) {
  std::vector<T> elements;
  if (array == nullptr) return elements;
  if (!array->is_array()) return WrongType(path, "an array", *array);
  for (const Json& element : *array) {
    elements.push_back(ANS_TRY(read(element, fmt::format("{}[{}]", path, elements.size()))));
  }
  return elements;
}

}  // namespace

Result<Fields> Fields::Of(const Json& value, std::string path) {
  if (!value.is_object()) return WrongType(path.empty() ? "body" : path, "an object", value);
  return Fields(value, std::move(path));
}

const Json* Fields::Find(std::string_view key) const {
  const auto member = object_->find(key);
  return member == object_->end() || member->is_null() ? nullptr : &*member;
}

std::string Fields::Path(std::string_view key) const {
  return fmt::format("{}{}{}", path_, path_.empty() ? "" : ".", Printable(Truncate(key, 100)));
}

Failure Fields::Refuse(std::string_view key, std::string_view cause) const {
  return Invalid(fmt::format("{}: {}", Path(key), cause));
}

Result<const Json*> Fields::Require(std::string_view key) const {
  const Json* value = Find(key);
  if (value == nullptr) return Refuse(key, "is required");
  return value;
}

Result<std::string> Fields::String(std::string_view key) const {
  return StringAt(*ANS_TRY(Require(key)), Path(key));
}

Result<std::string> Fields::String(std::string_view key, std::string_view fallback) const {
  return Has(key) ? String(key) : std::string(fallback);
}

Result<std::optional<std::string>> Fields::OptionalString(std::string_view key) const {
  if (!Has(key)) return std::nullopt;
  return ANS_TRY(String(key));
}

Result<std::int64_t> Fields::Int(std::string_view key) const {
  const Json& value = *ANS_TRY(Require(key));
  if (!value.is_number_integer()) return WrongType(Path(key), "a whole number", value);
  if (value.is_number_unsigned() &&
      value.get<std::uint64_t>() > std::uint64_t{std::numeric_limits<std::int64_t>::max()}) {
    return Refuse(key, "is too large");
  }
  return value.get<std::int64_t>();
}

Result<std::int64_t> Fields::Int(std::string_view key, std::int64_t fallback) const {
  return Has(key) ? Int(key) : fallback;
}

Result<bool> Fields::Bool(std::string_view key, bool fallback) const {
  const Json* value = Find(key);
  if (value == nullptr) return fallback;
  if (!value->is_boolean()) return WrongType(Path(key), "true or false", *value);
  return value->get<bool>();
}

Result<Time> Fields::Timestamp(std::string_view key) const {
  return In(Path(key), ParseTime(ANS_TRY(String(key))));
}

Result<Duration> Fields::Period(std::string_view key, Duration fallback) const {
  if (!Has(key)) return fallback;
  if (!Find(key)->is_string()) return WrongType(Path(key), "a string such as \"30s\"", *Find(key));
  return In(Path(key), ParseDuration(ANS_TRY(String(key))));
}

Result<Fields> Fields::Object(std::string_view key) const {
  return Of(*ANS_TRY(Require(key)), Path(key));
}

Result<std::vector<std::string>> Fields::Strings(std::string_view key) const {
  return Elements<std::string>(Find(key), Path(key), StringAt);
}

Result<std::vector<Fields>> Fields::Objects(std::string_view key) const {
  return Elements<Fields>(Find(key), Path(key), [](const Json& value, std::string path) {
    return Of(value, std::move(path));
  });
}

Status Fields::Only(std::initializer_list<std::string_view> keys) const {
  for (const auto& [key, value] : object_->get_ref<const Json::object_t&>()) {
    if (std::ranges::find(keys, key) == keys.end()) {
      return Refuse(key, fmt::format("is unknown; the known ones are {}", fmt::join(keys, ", ")));
    }
  }
  return {};
}

}  // namespace ans
