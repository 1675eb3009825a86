#include "cmd/config/section.h"

#include <fmt/format.h>

#include <cstdlib>
#include <nlohmann/json.hpp>

#include "base/os/file.h"
#include "base/text/strings.h"

namespace ans::cmd {

Status Section::ReadAll(const Json& document, const std::filesystem::path& folder,
                        const Reader& read) {
  std::optional<Error> fault;
  Section(ANS_TRY(Fields::Of(document)), folder, fault).Run(read);
  if (fault) return Failure(*fault);
  return {};
}

void Section::Run(const Reader& read) {
  const bool faulty = fault_->has_value();
  read(*this);
  for (const auto& [key, value] : fields_.json().items()) {
    if (faulty || known_.contains(key)) continue;
    // A misspelt key explains whatever else went wrong in its table, so it is told first.
    *fault_ =
        fields_
            .Refuse(key, fmt::format("is unknown; the keys here are {}", fmt::join(known_, ", ")))
            .error();
  }
}

template <typename T>
void Section::Keep(const std::string& key, Result<T> result, T& value) {
  known_.insert(key);
  if (!Has(key)) return;
  if (result) {
    value = *std::move(result);
  } else if (!*fault_) {
    *fault_ = result.error();
  }
}

void Section::Read(const std::string& key, std::string& value) {
  Keep(key, fields_.String(key), value);
}
void Section::Read(const std::string& key, bool& value) {
  Keep(key, fields_.Bool(key, value), value);
}
void Section::Read(const std::string& key, Duration& value) {
  Keep(key, fields_.Period(key, value), value);
}
void Section::Read(const std::string& key, Duration& value, Duration min, Duration max) {
  Read(key, value);
  if (value < min || value > max) {
    Refuse(key, fmt::format("must be from {} to {}", FormatDuration(min), FormatDuration(max)));
  }
}

void Section::Read(const std::string& key, std::vector<std::string>& value) {
  Keep(key, fields_.Strings(key), value);
}

void Section::Read(const std::string& key, std::filesystem::path& value) {
  std::string text;
  Read(key, text);
  if (!text.empty()) value = Resolve(text);
}

std::int64_t Section::Integer(const std::string& key, std::int64_t fallback, std::int64_t min,
                              std::int64_t max) {
  std::int64_t value = fallback;
  Keep(key, fields_.Int(key), value);
  if (value < min || value > max) Refuse(key, fmt::format("must be from {} to {}", min, max));
  return value;
}

std::string Section::Secret(const std::string& key) {
  std::string secret;
  std::filesystem::path file;
  std::string variable;
  Read(key, secret);
  Read(key + "_file", file);
  Read(key + "_env", variable);
  if (static_cast<int>(Has(key)) + static_cast<int>(!file.empty()) +
          static_cast<int>(!variable.empty()) >
      1) {
    Refuse(key, fmt::format("give only one of {0}, {0}_file and {0}_env", key));
  } else if (!file.empty()) {
    secret = Trim(Take(key + "_file", ReadTextFile(file)).value_or(""));
    if (secret.empty()) Refuse(key + "_file", file.string() + " is empty");
  } else if (!variable.empty()) {
    const char* value = secure_getenv(variable.c_str());
    secret = value != nullptr ? Trim(value) : "";
    if (secret.empty())
      Refuse(key + "_env", "the environment variable " + variable + " is not set");
  }
  return secret;
}

std::string Section::File(const std::string& key) {
  std::filesystem::path path;
  Read(key, path);
  if (path.empty()) return "";
  std::string content = Take(key, ReadFile(path)).value_or("");
  if (content.empty()) Refuse(key, path.string() + " is empty");
  return content;
}

void Section::Table(const std::string& key, const Reader& read) {
  static const Json kEmpty = Json::object();
  known_.insert(key);
  const auto table = Fields::Of(Has(key) ? *fields_.Find(key) : kEmpty, fields_.Path(key));
  if (table) {
    Section(*table, *folder_, *fault_).Run(read);
  } else {
    Refuse(key, "must be a table");
  }
}

void Section::Tables(const std::string& key, const Reader& read) {
  std::vector<Fields> tables;
  Keep(key, fields_.Objects(key), tables);
  for (const Fields& table : tables) Section(table, *folder_, *fault_).Run(read);
}

void Section::TableOrTables(const std::string& key, const Reader& read) {
  if (Has(key) && fields_.Find(key)->is_array()) {
    Tables(key, read);
  } else {
    Table(key, read);
  }
}

void Section::IgnoreTheRest() {
  for (const auto& [key, value] : fields_.json().items()) known_.insert(key);
}

bool Section::empty() const { return fields_.json().empty(); }

void Section::Require(const std::string& key) {
  if (!Has(key) && !Has(key + "_file") && !Has(key + "_env")) Refuse(key, "is required");
}

void Section::Check(const std::string& key, const Status& status) {
  if (!status) Refuse(key, status.error().message);
}

void Section::Refuse(const std::string& key, std::string_view cause) {
  if (!*fault_) *fault_ = fields_.Refuse(key, cause).error();
}

}  // namespace ans::cmd
