#include "dns/providers/zone_text.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include <utility>
#include "base/text/strings.h"
#include "dns/wire/data.h"

namespace ans::dns {
namespace {

constexpr std::size_t kSoaWords = 7;
constexpr std::size_t kSerialWord = 2;
constexpr int kMaxIncludeDepth = 8;
// BIND loads no zone with a larger set, unless its max-records-per-type is raised.
constexpr std::size_t kMaxValuesInASet = 100;

std::size_t Hash(std::string_view text) { return std::hash<std::string_view>()(text); }

}  // namespace

// NOLINTBEGIN(misc-no-recursion): files include files, to a bounded depth
class ZoneText::Reader {
 public:
  Reader(ZoneText& zone, const ZoneText* previous, const Includer& include)
      : zone_(zone), previous_(previous), include_(include) {}

  Status ReadFile(File file, std::size_t origin) {
    Place place{.file = zone_.files_.size(), .origin = origin, .owner = zone_.origins_[origin]};
    zone_.files_.emplace_back();
    const std::string_view all = file.text;
    std::vector<std::string_view> words;
    for (std::string_view rest = all; !rest.empty();) {
      Entry entry{.file = place.file, .begin = all.size() - rest.size(), .origin = place.origin};
      Status status = wire::TakeEntry(rest, words);
      entry.end = all.size() - rest.size();
      if (status && !words.empty()) {
        status = all[entry.begin] == '$' ? ReadDirective(file, place, words)
                                         : ReadRecord(all, place, entry, words);
      }
      if (!status) {
        const auto line = std::ranges::count(all.substr(0, entry.begin), '\n') + 1;
        return Invalid(fmt::format("line {}: {}", line, status.error().message));
      }
    }
    zone_.files_[place.file] = std::move(file);
    return {};
  }

 private:
  // What an included file leaves as it was.
  struct Place {
    std::size_t file = 0;
    std::size_t origin = 0;
    std::string owner;
  };

  std::size_t AddOrigin(std::string_view word, const Place& place) {
    zone_.origins_.push_back(syntax::OwnerOf(word, zone_.origins_[place.origin]));
    return zone_.origins_.size() - 1;
  }

  Status ReadDirective(const File& file, Place& place, wire::Words words) {
    const std::string directive = Upper(words[0]);
    if (words.size() < 2) return Invalid(Quote(directive) + " lacks its value");
    if (directive == "$ORIGIN") {
      place.origin = AddOrigin(words[1], place);
    } else if (directive == "$TTL") {
      default_ttl_ = syntax::TtlOf(words[1]);
    } else if (directive == "$INCLUDE") {
      return Include(file, words[1], words.size() > 2 ? AddOrigin(words[2], place) : place.origin);
    } else if (directive == "$GENERATE") {
      zone_.generators_.push_back(
          ANS_TRY(syntax::Generator::Parse(words.subspan(1), zone_.origins_[place.origin])));
    } else if (directive != "$DATE") {
      return Invalid(Quote(directive) + " is not a directive");
    }
    return {};
  }

  Status Include(const File& from, std::string_view name, std::size_t origin) {
    if (name.starts_with('"')) name = name.substr(1, name.size() - 2);
    if (depth_ == kMaxIncludeDepth) return Invalid("the files include each other");
    std::optional<File> file = include_ ? include_(std::string(name), from) : std::nullopt;
    zone_.incomplete_ = zone_.incomplete_ || !file;
    if (!file) return {};
    ++depth_;
    ANS_TRY(In(name, ReadFile(*std::move(file), origin)));
    --depth_;
    return {};
  }

  Status ReadRecord(std::string_view text, Place& place, Entry entry, wire::Words words) {
    const std::string& origin = zone_.origins_[place.origin];
    entry.inherits_owner = words[0].data() != &text[entry.begin];
    if (!entry.inherits_owner) place.owner = syntax::OwnerOf(words[entry.data_word++], origin);
    entry.owner = place.owner;
    entry.ttl = default_ttl_.value_or(last_ttl_);
    for (; entry.data_word < words.size(); ++entry.data_word) {
      if (const auto ttl = syntax::TtlOf(words[entry.data_word])) {
        entry.ttl = last_ttl_ = *ttl;
      } else if (!syntax::IsClass(words[entry.data_word])) {
        break;
      }
    }
    if (entry.data_word >= words.size()) return Invalid("a record lacks its type");
    const std::string_view type = words[entry.data_word++];
    entry.type = ANS_TRY(syntax::TypeOf(type));
    const auto data = words.subspan(entry.data_word);
    if (data.empty() && !EqualsIgnoreCase(type, "APL")) return Invalid("a record lacks its data");

    const std::size_t checksum = Hash({type.begin(), words.back().end()});
    if (previous_ == nullptr || !std::ranges::binary_search(previous_->checksums_, checksum)) {
      ANS_TRY(syntax::CheckData(entry.type, data, origin));
    }
    if (entry.type == Type::kSoa && entry.owner == zone_.origins_[0] && zone_.serial_.empty()) {
      if (data.size() != kSoaWords || !ParseInt(data[kSerialWord])) {
        return Invalid("the SOA record is malformed");
      }
      zone_.serial_ = data[kSerialWord];
      zone_.serial_file_ = place.file;
      zone_.serial_offset_ = data[kSerialWord].data() - text.data();
      // With no TTL so far, servers take the SOA's last field.
      if (last_ttl_ == 0) last_ttl_ = syntax::TtlOf(data.back()).value_or(0);
    }
    zone_.presigned_ = zone_.presigned_ || entry.type == syntax::kRrsig;
    zone_.checksums_.push_back(checksum);
    zone_.by_owner_.emplace_back(Hash(entry.owner), zone_.entries_.size());
    zone_.entries_.push_back(std::move(entry));
    return {};
  }

  ZoneText& zone_;
  const ZoneText* previous_;
  const Includer& include_;
  int depth_ = 0;
  std::optional<std::uint32_t> default_ttl_;
  std::uint32_t last_ttl_ = 0;
};
// NOLINTEND(misc-no-recursion)

Result<ZoneText> ZoneText::Parse(const Name& zone, std::string text, const ZoneText* previous,
                                 const Includer& include) {
  ZoneText parsed;
  parsed.origins_ = {zone.absolute()};
  ANS_TRY(Reader(parsed, previous, include).ReadFile({.text = std::move(text)}, 0));
  if (parsed.serial_.empty()) {
    return Invalid("it has no SOA record for " + zone.text() +
                   (parsed.incomplete_ ? ", and a file that it includes cannot be read" : ""));
  }
  std::ranges::sort(parsed.by_owner_);
  std::ranges::sort(parsed.checksums_);
  return parsed;
}

std::vector<std::size_t> ZoneText::At(const Name& name) const {
  const std::string owner = name.absolute();
  std::vector<std::size_t> indexes;
  for (const auto& [hash, index] : std::ranges::equal_range(
           by_owner_, Hash(owner), {}, &std::pair<std::size_t, std::size_t>::first)) {
    if (entries_[index].owner == owner) indexes.push_back(index);
  }
  return indexes;
}

Record ZoneText::RecordOf(const Entry& entry, const Name& name) const {
  std::string_view rest = std::string_view(files_[entry.file].text).substr(entry.begin);
  std::vector<std::string_view> words;
  (void)wire::TakeEntry(rest, words);  // it has been read before
  const auto data = std::span(words).subspan(entry.data_word);
  return {name, entry.type,
          wire::ValueOfWords(entry.type, data, origins_[entry.origin])
              .value_or(fmt::format("{}", fmt::join(data, " "))),
          entry.ttl};
}

std::vector<std::size_t> ZoneText::Matches(const Record& record) const {
  auto indexes = At(record.name);
  std::erase_if(indexes, [&](std::size_t index) {
    const Entry& entry = entries_[index];
    return entry.type != record.type || RecordOf(entry, record.name) != record;
  });
  return indexes;
}

std::vector<Record> ZoneText::SetOf(const Record& record) const {
  std::vector<Record> set;
  for (const std::size_t index : At(record.name)) {
    if (entries_[index].type == record.type) set.push_back(RecordOf(entries_[index], record.name));
  }
  return set;
}

bool ZoneText::Has(const Name& name, Type type) const {
  return std::ranges::any_of(At(name), [&](std::size_t at) { return entries_[at].type == type; }) ||
         std::ranges::any_of(generators_, [&](const syntax::Generator& generator) {
           return generator.type() == type && generator.Makes(name.absolute());
         });
}

Status ZoneText::CheckServedHere(const Name& name) const {
  for (Name above = name; above.absolute() != origins_[0] && !above.root();
       above = above.Parent()) {
    if (Has(above, Type::kNs)) return Conflict(above.text() + " is delegated to other servers");
    if (Has(above.Parent(), syntax::kDname)) {
      return Conflict("no record can be added below the DNAME at " + above.Parent().text());
    }
  }
  return {};
}

// Refuses what would keep a server from loading the zone, or from serving the record.
Status ZoneText::CheckRoom(const std::vector<Record>& added,
                           const std::unordered_set<std::size_t>& removed) const {
  std::map<Name, std::vector<Type>> types;
  for (const auto& record : added) types[record.name].push_back(record.type);
  for (auto& [name, present] : types) {
    const std::vector<Type> adding = present;
    for (const std::size_t index : At(name)) {
      const Type type = entries_[index].type;
      if (!removed.contains(index) && type != syntax::kRrsig && type != syntax::kNsec) {
        present.push_back(type);
      }
    }
    for (const syntax::Generator& generator : generators_) {
      if (generator.Makes(name.absolute())) present.push_back(generator.type());
    }
    if (present.size() > 1 && std::ranges::count(present, Type::kCname) != 0) {
      return BesideAlias(name);
    }
    for (const Type type : adding) {
      if (std::cmp_less_equal(std::ranges::count(present, type), kMaxValuesInASet)) continue;
      return Conflict(fmt::format("{} would have more than {} {} records", name.text(),
                                  kMaxValuesInASet, TypeName(type)));
    }
    ANS_TRY(CheckServedHere(name));
  }
  return {};
}

std::string ZoneText::NextSerial() const {
  // Serials wrap around (RFC 1982).
  return std::to_string(static_cast<std::uint32_t>(ParseInt(serial_).value_or(0)) + 1U);
}

std::optional<ZoneText::File> ZoneText::IncludedSoaRaised() const {
  if (serial_file_ == 0) return std::nullopt;
  File file = files_[serial_file_];
  file.text.replace(serial_offset_, serial_.size(), NextSerial());
  return file;
}

Result<std::optional<std::string>> ZoneText::Edit(const ChangeSet& changes) const {
  std::unordered_set<std::size_t> removed;
  for (const auto& record : changes.remove) {
    for (const std::size_t index : Matches(record)) {
      if (entries_[index].file != 0) return Conflict("it has been moved to an included file");
      removed.insert(index);
    }
  }
  std::vector<Record> added = changes.add;
  std::erase_if(added, [this](const Record& record) { return Holds(record); });
  if (removed.empty() && added.empty()) return std::nullopt;
  ANS_TRY(CheckRoom(added, removed));

  struct Splice {
    std::size_t length;
    std::string text;
  };
  std::map<std::size_t, Splice> splices;
  if (serial_file_ == 0) splices[serial_offset_] = {serial_.size(), NextSerial()};
  for (const std::size_t index : removed) {
    const Entry& entry = entries_[index];
    splices[entry.begin] = {entry.end - entry.begin, ""};
    std::size_t next = index + 1;
    while (next < entries_.size() && entries_[next].file != 0) ++next;
    if (next < entries_.size() && entries_[next].inherits_owner && !removed.contains(next)) {
      splices[entries_[next].begin] = {0, entry.owner};
    }
  }

  const std::string& old = files_.front().text;
  std::string text;
  text.reserve(old.size() + 256 * added.size());
  std::size_t copied = 0;
  for (const auto& [offset, splice] : splices) {
    text.append(old, copied, offset - copied).append(splice.text);
    copied = offset + splice.length;
  }
  text.append(old, copied);
  if (!text.ends_with('\n')) text += '\n';
  for (const auto& record : added) text.append(ZoneLine(record)).append("\n");
  return text;
}

}  // namespace ans::dns
