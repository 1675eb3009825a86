#include "dns/providers/aws/record_sets.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <sstream>

#include "base/text/strings.h"
#include "dns/providers/aws/xml.h"

namespace ans::dns::aws {
namespace {

// For one request. An UPSERT counts twice.
constexpr std::size_t kMaxValues = 1000;
constexpr std::size_t kMaxCharacters = 32000;

// Zone files write a byte as \DDD in decimal, and Route 53 in octal.
std::string ConvertEscapes(std::string_view text, int from_base) {
  std::string converted;
  for (std::size_t at = 0; (at = text.find('\\')) != std::string_view::npos;) {
    converted += text.substr(0, at + 1);
    text.remove_prefix(at + 1);
    const std::string_view digits = text.substr(0, 3);
    unsigned byte = 0;
    const auto read = std::from_chars(digits.begin(), digits.end(), byte, from_base);
    const bool numeric = digits.size() == 3 && read.ptr == digits.end();
    if (!numeric) {
      converted += digits.substr(0, 1);
    } else {
      converted += from_base == 10 ? fmt::format("{:03o}", byte) : fmt::format("{:03}", byte);
    }
    text.remove_prefix(numeric ? 3 : digits.substr(0, 1).size());
  }
  return converted.append(text);
}

Record RecordOf(const Record& like, const std::string& value, std::uint32_t ttl) {
  return AsFound(like.name, like.type, ConvertEscapes(value, 8), ttl);
}

Result<RecordSets> Changed(const RecordSets& sets, const ChangeSet& changes) {
  RecordSets after;
  const auto set_of = [&](const Record& record) -> RecordSet& {
    const auto known = sets.find(SubjectOf(record));
    return after.emplace(SubjectOf(record), known == sets.end() ? RecordSet() : known->second)
        .first->second;
  };
  for (const Record& record : changes.remove) {
    RecordSet& set = set_of(record);
    if (set.routed) continue;
    std::erase_if(set.values,
                  [&](const auto& value) { return RecordOf(record, value, 0) == record; });
  }
  for (const Record& record : changes.add) {
    RecordSet& set = set_of(record);
    if (set.routed) return Conflict("its set is an alias, or has a routing policy");
    if (record.type != Type::kCname) {
      const RecordSet& alias = set_of({record.name, Type::kCname});
      if (alias.routed || !alias.values.empty()) return BesideAlias(record.name);
    }
    if (std::ranges::count(set.Records(record), record) != 0) continue;
    set.values.push_back(ConvertEscapes(ZoneData(record), 10));
    set.ttl = record.ttl;
  }
  return after;
}

class Batch {
 public:
  Batch() {
    pugi::xml_node request = document_.append_child("ChangeResourceRecordSetsRequest");
    request.append_attribute("xmlns") = "https://route53.amazonaws.com/doc/2013-04-01/";
    changes_ = request.append_child("ChangeBatch").append_child("Changes");
  }

  void Add(std::string_view action, const Subject& subject, const RecordSet& set) {
    pugi::xml_node change = changes_.append_child("Change");
    change.append_child("Action").text() = std::string(action).c_str();
    pugi::xml_node node = change.append_child("ResourceRecordSet");
    node.append_child("Name").text() = subject.first.c_str();
    node.append_child("Type").text() = subject.second.c_str();
    node.append_child("TTL").text() = set.ttl;
    pugi::xml_node records = node.append_child("ResourceRecords");
    const std::size_t weight = action == "UPSERT" ? 2 : 1;
    for (const std::string& value : set.values) {
      records.append_child("ResourceRecord").append_child("Value").text() = value.c_str();
      values_ += weight;
      characters_ += weight * value.size();
    }
  }

  [[nodiscard]] Result<std::string> Text() const {
    if (values_ > kMaxValues || characters_ > kMaxCharacters) {
      return Fail(ErrorKind::kTooLarge, "DNS_UPDATE_TOO_LARGE",
                  "the change does not fit in one request to Route 53");
    }
    std::ostringstream text;
    if (values_ != 0) document_.save(text, "", pugi::format_raw);
    return text.str();
  }

 private:
  pugi::xml_document document_;
  pugi::xml_node changes_;
  std::size_t values_ = 0;
  std::size_t characters_ = 0;
};

}  // namespace

Subject SubjectOf(const Record& record) { return {record.name.absolute(), TypeName(record.type)}; }

std::vector<Record> RecordSet::Records(const Record& like) const {
  if (routed) return {{like.name, like.type, "(routed by Route 53)", ttl}};
  std::vector<Record> records;
  records.reserve(values.size());
  for (const std::string& value : values) records.push_back(RecordOf(like, value, ttl));
  return records;
}

Result<Page> Page::Parse(const std::string& body) {
  pugi::xml_document document;
  const pugi::xml_node root = Load(document, body);
  if (root.name() != std::string_view("ListResourceRecordSetsResponse")) {
    return Unavailable("Route 53 sent a malformed list of records");
  }
  Page page;
  for (const pugi::xml_node node : root.child("ResourceRecordSets").children()) {
    RecordSet& set = page.sets[{Lower(node.child_value("Name")), node.child_value("Type")}];
    set.ttl = node.child("TTL").text().as_uint();
    for (const char* mark : {"AliasTarget", "SetIdentifier", "TrafficPolicyInstanceId"}) {
      set.routed = set.routed || !node.child(mark).empty();
    }
    for (const pugi::xml_node record : node.child("ResourceRecords").children()) {
      set.values.emplace_back(record.child_value("Value"));
    }
  }
  if (root.child("IsTruncated").text().as_bool()) {
    page.next_name = Lower(root.child_value("NextRecordName"));
    page.next_type = root.child_value("NextRecordType");
    page.next_identifier = root.child_value("NextRecordIdentifier");
  }
  return page;
}

Result<std::string> ChangeBatch(const RecordSets& sets, const ChangeSet& changes, bool overwrite) {
  const RecordSets after = ANS_TRY(Changed(sets, changes));
  Batch batch;
  // Deletions go first, so that a CNAME can give way to other records.
  for (const auto& [subject, set] : after) {
    const auto before = sets.find(subject);
    if (before != sets.end() && before->second != set && (!overwrite || set.values.empty())) {
      batch.Add("DELETE", subject, before->second);
    }
  }
  for (const auto& [subject, set] : after) {
    const auto before = sets.find(subject);
    if (!set.values.empty() && (before == sets.end() || before->second != set)) {
      batch.Add(overwrite ? "UPSERT" : "CREATE", subject, set);
    }
  }
  return batch.Text();
}

}  // namespace ans::dns::aws
