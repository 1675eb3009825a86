#pragma once
#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

#include "base/result.h"
#include "dns/providers/provider.h"
#include "dns/providers/zone_syntax.h"

namespace ans::dns {

// A zone file (RFC 1035) that can be changed without touching any other of its lines. The files
// that it includes are read too, but their records are never changed.
class ZoneText {
 public:
  struct File {
    std::string path;  // empty for the zone's own
    std::string text;
  };
  // Gives the file that `from` includes by `name`; nullopt if it cannot be read.
  using Includer = std::function<std::optional<File>(const std::string& name, const File& from)>;

  // Errors name the line. Data that `previous` has checked is not checked again.
  static Result<ZoneText> Parse(const Name& zone, std::string text,
                                const ZoneText* previous = nullptr, const Includer& include = {});

  [[nodiscard]] const std::string& text() const { return files_.front().text; }
  // Whether an included file could not be read, so that the zone may have more than is known.
  [[nodiscard]] bool incomplete() const { return incomplete_; }
  [[nodiscard]] bool presigned() const { return presigned_; }

  [[nodiscard]] bool Holds(const Record& record) const { return !Matches(record).empty(); }
  // All values with the name and type of `record`.
  [[nodiscard]] std::vector<Record> SetOf(const Record& record) const;
  // The new text, with a higher serial if it has the SOA; nullopt if there is nothing to change.
  [[nodiscard]] Result<std::optional<std::string>> Edit(const ChangeSet& changes) const;
  // The included file that has the SOA, if one does, with a higher serial.
  [[nodiscard]] std::optional<File> IncludedSoaRaised() const;

 private:
  struct Entry {
    std::size_t file = 0;   // index into files_
    std::size_t begin = 0;  // offsets into its text
    std::size_t end = 0;
    std::size_t data_word = 0;  // how many words come before the data
    std::size_t origin = 0;     // index into origins_
    std::string owner;
    Type type = Type::kTxt;
    std::uint32_t ttl = 0;
    bool inherits_owner = false;
  };
  class Reader;

  // Indexes into entries_.
  [[nodiscard]] std::vector<std::size_t> At(const Name& name) const;
  [[nodiscard]] std::vector<std::size_t> Matches(const Record& record) const;
  [[nodiscard]] Record RecordOf(const Entry& entry, const Name& name) const;
  [[nodiscard]] bool Has(const Name& name, Type type) const;
  [[nodiscard]] Status CheckServedHere(const Name& name) const;
  [[nodiscard]] Status CheckRoom(const std::vector<Record>& added,
                                 const std::unordered_set<std::size_t>& removed) const;
  [[nodiscard]] std::string NextSerial() const;

  std::vector<File> files_;
  std::vector<std::string> origins_;
  std::vector<Entry> entries_;
  std::vector<syntax::Generator> generators_;
  std::vector<std::pair<std::size_t, std::size_t>> by_owner_;  // sorted (owner's hash, index)
  std::vector<std::size_t> checksums_;                         // sorted
  std::size_t serial_file_ = 0;
  std::size_t serial_offset_ = 0;
  std::string serial_;
  bool incomplete_ = false;
  bool presigned_ = false;
};

}  // namespace ans::dns
