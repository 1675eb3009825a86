#pragma once
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

#include "base/result.h"
#include "dns/providers/provider.h"

namespace ans::dns {

// A zone file (RFC 1035) that can be changed without touching any other of its lines. Files that
// it includes and records that it generates are left to the server, and are not seen.
class ZoneText {
 public:
  // Errors name the line. Data that `previous` has checked is not checked again.
  static Result<ZoneText> Parse(const Name& zone, std::string text,
                                const ZoneText* previous = nullptr);

  [[nodiscard]] const std::string& text() const { return text_; }
  [[nodiscard]] bool Holds(const Record& record) const { return !Matches(record).empty(); }
  // The new text, with a higher serial; nullopt if there is nothing to change.
  [[nodiscard]] Result<std::optional<std::string>> Edit(const ChangeSet& changes) const;

 private:
  struct Entry {
    std::size_t begin = 0;  // offsets into text_
    std::size_t end = 0;
    std::size_t data_word = 0;  // how many words come before the data
    std::size_t origin = 0;     // index into origins_
    std::string owner;
    Type type = Type::kTxt;
    bool inherits_owner = false;
  };

  Status Read(std::size_t begin, std::size_t end, const std::vector<std::string_view>& words,
              const ZoneText* previous);
  Status ReadDirective(const std::vector<std::string_view>& words);
  // Indexes into entries_.
  [[nodiscard]] std::vector<std::size_t> At(const Name& name) const;
  [[nodiscard]] std::vector<std::size_t> Matches(const Record& record) const;
  [[nodiscard]] Status CheckAliases(const std::vector<Record>& added,
                                    const std::unordered_set<std::size_t>& removed) const;

  std::string text_;
  std::vector<std::string> origins_;
  std::vector<Entry> entries_;
  std::vector<std::pair<std::size_t, std::size_t>> by_owner_;  // sorted (owner's hash, index)
  std::vector<std::size_t> checksums_;                         // sorted
  std::size_t serial_offset_ = 0;
  std::string serial_;
};

}  // namespace ans::dns
