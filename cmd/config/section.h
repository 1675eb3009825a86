#pragma once
#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/json/fields.h"

namespace ans::cmd {

Result<Json> ParseToml(std::string_view text);

// Reads one table of the configuration. The first fault is kept and later reads do nothing, so a
// reader is a plain list of its settings. A key that nobody read is a fault too.
class Section {
 public:
  using Reader = std::function<void(Section&)>;

  // Relative paths start at `folder`.
  static Status ReadAll(const Json& document, const std::filesystem::path& folder,
                        const Reader& read);

  // Each leaves `value` as it is if the key is absent.
  void Read(const std::string& key, std::string& value);
  void Read(const std::string& key, bool& value);
  void Read(const std::string& key, Duration& value);
  void Read(const std::string& key, Duration& value, Duration min, Duration max);
  void Read(const std::string& key, std::vector<std::string>& value);
  void Read(const std::string& key, std::filesystem::path& value);
  template <typename Number>
  void Read(const std::string& key, Number& value, std::int64_t min, std::int64_t max) {
    value = static_cast<Number>(Integer(key, static_cast<std::int64_t>(value), min, max));
  }

  // From KEY, the file KEY_file or the environment variable KEY_env. Empty if none is given.
  std::string Secret(const std::string& key);
  // The bytes of the file that the key names. Empty if it is absent.
  std::string File(const std::string& key);
  [[nodiscard]] std::filesystem::path Resolve(const std::string& path) const {
    return *folder_ / path;
  }

  // The value of `parsed`, or nullopt and a fault under `key`.
  template <typename T>
  std::optional<T> Take(const std::string& key, Result<T> parsed) {
    if (parsed) return *std::move(parsed);
    Refuse(key, parsed.error().message);
    return std::nullopt;
  }
  // The key's text, or each text of its list, through `parse`, a `Result<T>(std::string_view)`.
  template <typename Parse>
  auto Parsed(const std::string& key, const Parse& parse) -> decltype(Take(key, parse(""))) {
    std::string text;
    Read(key, text);
    return Has(key) ? Take(key, parse(text)) : std::nullopt;
  }
  template <typename T, typename Parse>
  void ReadEach(const std::string& key, std::vector<T>& values, const Parse& parse) {
    std::vector<std::string> texts;
    Read(key, texts);
    for (const std::string& text : texts) {
      if (auto value = Take(key, parse(text))) values.push_back(*std::move(value));
    }
  }

  // An absent table is read as an empty one.
  void Table(const std::string& key, const Reader& read);
  void Tables(const std::string& key, const Reader& read);
  // A single table is a list of one.
  void TableOrTables(const std::string& key, const Reader& read);

  [[nodiscard]] bool Has(const std::string& key) const { return fields_.Has(key); }
  [[nodiscard]] bool empty() const;
  void Require(const std::string& key);
  void Check(const std::string& key, const Status& status);
  void Refuse(const std::string& key, std::string_view cause);
  // After a fault that leaves it unclear which keys belong here.
  void IgnoreTheRest();

 private:
  Section(Fields fields, const std::filesystem::path& folder, std::optional<Error>& fault)
      : fields_(std::move(fields)), folder_(&folder), fault_(&fault) {}
  void Run(const Reader& read);
  std::int64_t Integer(const std::string& key, std::int64_t fallback, std::int64_t min,
                       std::int64_t max);
  template <typename T>
  void Keep(const std::string& key, Result<T> result, T& value);

  Fields fields_;
  const std::filesystem::path* folder_;
  std::optional<Error>* fault_;
  std::set<std::string> known_;
};

}  // namespace ans::cmd
