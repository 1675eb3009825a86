#pragma once
#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "dns/providers/provider.h"

// Record sets as Route 53's API spells them.
namespace ans::dns::aws {

// An absolute name, with AWS's escapes, and a type's name.
using Subject = std::pair<std::string, std::string>;
Subject SubjectOf(const Record& record);

struct RecordSet {
  std::uint32_t ttl = 0;
  std::vector<std::string> values;  // as AWS spells them
  bool routed = false;              // an alias, or under a routing policy, and so not ours to edit

  // `like` gives the name and the type.
  [[nodiscard]] std::vector<Record> Records(const Record& like) const;
  bool operator==(const RecordSet&) const = default;
};
using RecordSets = std::map<Subject, RecordSet>;

// One answer to ListResourceRecordSets.
struct Page {
  RecordSets sets;
  std::string next_name;  // empty on the last page
  std::string next_type;
  std::string next_identifier;

  static Result<Page> Parse(const std::string& body);
};

// The body of ChangeResourceRecordSets that makes these changes to `sets`; empty if they change
// nothing. It replaces a set by deleting it as it was read, which fails if someone else has
// changed it since. With `overwrite` it does not.
Result<std::string> ChangeBatch(const RecordSets& sets, const ChangeSet& changes, bool overwrite);

}  // namespace ans::dns::aws
