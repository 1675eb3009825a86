#pragma once
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"

namespace ans {

// Reads the members of someone else's JSON object. Errors name the member by its whole path.
// A null member counts as absent. The object must outlive the reader.
class Fields {
 public:
  static Result<Fields> Of(const Json& value, std::string path = "");
  static Result<Fields> Of(Json&& value, std::string path = "") = delete;

  [[nodiscard]] const Json& json() const { return *object_; }
  [[nodiscard]] const Json* Find(std::string_view key) const;
  [[nodiscard]] bool Has(std::string_view key) const { return Find(key) != nullptr; }
  [[nodiscard]] std::string Path(std::string_view key) const;

  // Strings may be empty, and may not hold NUL.
  Result<std::string> String(std::string_view key) const;
  Result<std::string> String(std::string_view key, std::string_view fallback) const;
  Result<std::optional<std::string>> OptionalString(std::string_view key) const;
  Result<std::int64_t> Int(std::string_view key) const;
  Result<std::int64_t> Int(std::string_view key, std::int64_t fallback) const;
  Result<bool> Bool(std::string_view key, bool fallback) const;
  Result<Time> Timestamp(std::string_view key) const;                      // RFC 3339
  Result<Duration> Period(std::string_view key, Duration fallback) const;  // as ParseDuration
  Result<Fields> Object(std::string_view key) const;

  // An absent array is empty.
  Result<std::vector<std::string>> Strings(std::string_view key) const;
  Result<std::vector<Fields>> Objects(std::string_view key) const;

  // Refuses any other member, so that a misspelt one is not silently ignored.
  Status Only(std::initializer_list<std::string_view> keys) const;

  // "<path of key>: <cause>", for the caller's own checks.
  [[nodiscard]] Failure Refuse(std::string_view key, std::string_view cause) const;

 private:
  Fields(const Json& object, std::string path) : object_(&object), path_(std::move(path)) {}
  Result<const Json*> Require(std::string_view key) const;

  const Json* object_;
  std::string path_;
};

}  // namespace ans
