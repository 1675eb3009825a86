#include "ra/operations/host_limits.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "ra/model/records.h"

namespace ans::ra {
namespace {

// In a message: the compressed name, type, class, TTL and length.
constexpr std::int64_t kRecordHeaderBytes = 12;

RecordLoad LoadOfRecords(const std::set<dns::Record>& records) {
  std::map<std::pair<dns::Name, dns::Type>, RecordLoad> sets;
  RecordLoad most;
  for (const dns::Record& record : records) {
    RecordLoad& set = sets[{record.name, record.type}];
    const std::int64_t size = std::ssize(record.value);
    set.bytes += kRecordHeaderBytes + size + size / 255 + 1;  // each string of a TXT has a length
    most = {std::max(most.bytes, set.bytes), std::max(most.values, ++set.values)};
  }
  return most;
}

}  // namespace

Result<RecordLoad> CheckHostHasRoom(const Options& options, db::Tx& tx, const Registration& wanted,
                                    const std::vector<Registration>& proved) {
  const std::string host = wanted.host.text();
  // Unproved requests can be large, so they are not loaded.
  const db::Row unproved = tx.One(
      "SELECT count(*), COALESCE(sum(record_bytes), 0), COALESCE(sum(record_values), 0) "
      "FROM ra_registrations WHERE fqdn = $1 AND provider_id = $2 AND state = 'PENDING_VALIDATION'",
      {host, wanted.provider_id});
  if (std::ssize(proved) + unproved[0].integer() >= options.max_versions) {
    return Fail(ErrorKind::kConflict, "TOO_MANY_VERSIONS",
                fmt::format("version: {} has reached the limit of {} live and pending versions; "
                            "revoke or cancel one first",
                            host, options.max_versions));
  }

  std::set<dns::Record> records;
  const auto add = [&](const Registration& version) {
    std::ranges::move(NameRecords(options, version), std::inserter(records, records.end()));
  };
  add(wanted);
  const RecordLoad own = LoadOfRecords(records);
  std::ranges::for_each(proved, add);
  const RecordLoad known = LoadOfRecords(records);
  const auto check = [&](std::int64_t amount, std::int64_t limit, const char* unit) -> Status {
    if (amount <= limit) return {};
    return Fail(ErrorKind::kConflict, "RECORD_SET_TOO_LARGE",
                fmt::format("endpoints: with this version, a DNS record set of {} would have {} "
                            "{}, over the limit of {}; list fewer or shorter URLs, or revoke or "
                            "cancel another version first",
                            host, amount, unit, limit));
  };
  ANS_TRY(check(known.bytes + unproved[1].integer(), options.max_record_set_bytes, "bytes"));
  ANS_TRY(check(known.values + unproved[2].integer(), options.max_record_set_values, "values"));
  return own;
}

}  // namespace ans::ra
