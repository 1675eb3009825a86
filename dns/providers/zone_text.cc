#include "dns/providers/zone_text.h"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <map>

#include "base/text/strings.h"
#include "dns/wire/data.h"
#include "dns/wire/ldns.h"

namespace ans::dns {
namespace {

constexpr std::size_t kSoaWords = 7;
constexpr std::size_t kSerialWord = 2;

std::size_t Hash(std::string_view text) { return std::hash<std::string_view>()(text); }

bool IsTtlOrClass(std::string_view word) {
  return std::isdigit(static_cast<unsigned char>(word.front())) != 0 ||
         EqualsIgnoreCase(word, "IN");
}

Result<Type> TypeOf(std::string_view word) {
  if (auto known = ParseType(word); known) return known;
  const ldns_rr_type type = ldns_get_rr_type_by_name(std::string(word).c_str());
  if (type == 0) return Invalid(Quote(word) + " is not a record type");
  return static_cast<Type>(type);
}

Status CheckData(Type type, wire::Words words, std::string_view origin) {
  if (type != Type::kSoa && ParseType(TypeName(type))) {
    ANS_TRY(wire::ValueOfWords(type, words, origin));
    return {};
  }
  const std::string line = fmt::format(". 0 IN {} {}", TypeName(type), fmt::join(words, " "));
  ldns_rr* raw = nullptr;
  const ldns_status status = ldns_rr_new_frm_str(&raw, line.c_str(), 0, nullptr, nullptr);
  if (status != LDNS_STATUS_OK) return Invalid(ldns_get_errorstr_by_id(status));
  ldns_rr_free(raw);
  return {};
}

bool MaySitBesideAlias(Type type) {
  const auto number = static_cast<ldns_rr_type>(type);
  return number == LDNS_RR_TYPE_RRSIG || number == LDNS_RR_TYPE_NSEC;
}

}  // namespace

Result<ZoneText> ZoneText::Parse(const Name& zone, std::string text, const ZoneText* previous) {
  ZoneText file;
  file.text_ = std::move(text);
  file.origins_ = {zone.absolute()};
  const std::string_view all = file.text_;
  std::vector<std::string_view> words;
  for (std::string_view rest = all; !rest.empty();) {
    const std::size_t begin = all.size() - rest.size();
    Status status = wire::TakeEntry(rest, words);
    if (status && !words.empty()) {
      status = file.Read(begin, all.size() - rest.size(), words, previous);
    }
    if (!status) {
      const auto line = std::ranges::count(all.substr(0, begin), '\n') + 1;
      return Invalid(fmt::format("line {}: {}", line, status.error().message));
    }
  }
  if (file.serial_.empty()) return Invalid("it has no SOA record for " + zone.text());
  std::ranges::sort(file.by_owner_);
  std::ranges::sort(file.checksums_);
  return file;
}

Status ZoneText::ReadDirective(const std::vector<std::string_view>& words) {
  const std::string directive = Upper(words[0]);
  if (words.size() < 2) return Invalid(Quote(directive) + " lacks its value");
  if (directive == "$ORIGIN") {
    origins_.push_back(wire::Qualify(words[1], origins_.back()));
  } else if (directive != "$TTL" && directive != "$INCLUDE" && directive != "$GENERATE") {
    return Invalid(Quote(directive) + " is not a directive");
  }
  return {};
}

Status ZoneText::Read(std::size_t begin, std::size_t end,
                      const std::vector<std::string_view>& words, const ZoneText* previous) {
  if (text_[begin] == '$') return ReadDirective(words);
  Entry entry{.begin = begin, .end = end, .origin = origins_.size() - 1};
  entry.inherits_owner = words[0].data() != &text_[begin];
  if (entry.inherits_owner) {
    entry.owner = entries_.empty() ? origins_.back() : entries_.back().owner;
  } else {
    entry.owner = wire::Qualify(words[entry.data_word++], origins_.back());
  }
  while (entry.data_word < words.size() && IsTtlOrClass(words[entry.data_word])) ++entry.data_word;
  if (entry.data_word + 1 >= words.size()) return Invalid("a record lacks its type or its data");
  const std::string_view type = words[entry.data_word++];
  entry.type = ANS_TRY(TypeOf(type));

  const auto data = std::span(words).subspan(entry.data_word);
  const std::size_t checksum = Hash({type.begin(), words.back().end()});
  if (previous == nullptr || !std::ranges::binary_search(previous->checksums_, checksum)) {
    ANS_TRY(CheckData(entry.type, data, origins_.back()));
  }
  if (entry.type == Type::kSoa && entry.owner == origins_.front() && serial_.empty()) {
    if (data.size() != kSoaWords || !ParseInt(data[kSerialWord])) {
      return Invalid("the SOA record is malformed");
    }
    serial_ = data[kSerialWord];
    serial_offset_ = data[kSerialWord].data() - text_.data();
  }
  checksums_.push_back(checksum);
  by_owner_.emplace_back(Hash(entry.owner), entries_.size());
  entries_.push_back(std::move(entry));
  return {};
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

std::vector<std::size_t> ZoneText::Matches(const Record& record) const {
  auto indexes = At(record.name);
  std::erase_if(indexes, [&](std::size_t index) {
    const Entry& entry = entries_[index];
    std::string_view rest = std::string_view(text_).substr(entry.begin);
    std::vector<std::string_view> words;
    if (entry.type != record.type || !wire::TakeEntry(rest, words)) return true;
    const auto value = wire::ValueOfWords(entry.type, std::span(words).subspan(entry.data_word),
                                          origins_[entry.origin]);
    return !value || *value != record.value;
  });
  return indexes;
}

Status ZoneText::CheckAliases(const std::vector<Record>& added,
                              const std::unordered_set<std::size_t>& removed) const {
  std::map<Name, std::vector<Type>> types;
  for (const auto& record : added) types[record.name].push_back(record.type);
  for (auto& [name, present] : types) {
    for (const std::size_t index : At(name)) {
      const Type type = entries_[index].type;
      if (!removed.contains(index) && !MaySitBesideAlias(type)) present.push_back(type);
    }
    if (present.size() > 1 && std::ranges::find(present, Type::kCname) != present.end()) {
      return Conflict("no record can be added beside the CNAME at " + name.text());
    }
  }
  return {};
}

Result<std::optional<std::string>> ZoneText::Edit(const ChangeSet& changes) const {
  std::unordered_set<std::size_t> removed;
  for (const auto& record : changes.remove) {
    for (const std::size_t index : Matches(record)) removed.insert(index);
  }
  std::vector<Record> added = changes.add;
  std::erase_if(added, [this](const Record& record) { return Holds(record); });
  if (removed.empty() && added.empty()) return std::nullopt;
  ANS_TRY(CheckAliases(added, removed));

  struct Splice {
    std::size_t length;
    std::string text;
  };
  // Serials wrap around (RFC 1982).
  const auto serial = static_cast<std::uint32_t>(ParseInt(serial_).value_or(0) + 1);
  std::map<std::size_t, Splice> splices = {
      {serial_offset_, {serial_.size(), std::to_string(serial)}}};
  for (const std::size_t index : removed) {
    const Entry& entry = entries_[index];
    splices[entry.begin] = {entry.end - entry.begin, ""};
    const std::size_t next = index + 1;
    if (next < entries_.size() && entries_[next].inherits_owner && !removed.contains(next)) {
      splices[entries_[next].begin] = {0, entry.owner};
    }
  }

  std::string text;
  text.reserve(text_.size() + 256 * added.size());
  std::size_t copied = 0;
  for (const auto& [offset, splice] : splices) {
    text.append(text_, copied, offset - copied).append(splice.text);
    copied = offset + splice.length;
  }
  text.append(text_, copied);
  if (!text.ends_with('\n')) text += '\n';
  for (const auto& record : added) text.append(ZoneLine(record)).append("\n");
  return text;
}

}  // namespace ans::dns
