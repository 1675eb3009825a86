#include "dns/providers/provider.h"

#include <fmt/format.h>

#include <algorithm>
#include <cstdint>
#include <limits>
#include <set>

#include "dns/agent_records.h"
#include "dns/wire/data.h"

namespace ans::dns {

Status CheckWritable(const Name& zone, const Record& record) {
  const std::string subject = fmt::format("{} {}", record.name.text(), TypeName(record.type));
  if (IsIdentityName(record.name)) {
    return Forbidden(subject + ": only the agent's owner may write this name");
  }
  if (!record.name.IsWithin(zone)) {
    return Forbidden(subject + ": it is not in the zone " + zone.text());
  }
  if (record.type == Type::kNs) return Forbidden(subject + ": delegations are never changed");
  if (record.ttl > static_cast<std::uint32_t>(std::numeric_limits<std::int32_t>::max())) {
    return Invalid(subject + ": the TTL is too long");
  }
  ANS_TRY(In(subject, wire::DataOf(record)));
  return {};
}

Failure Refused(std::string message) {
  return Fail(ErrorKind::kUnavailable, std::string(kRefusedCode), std::move(message));
}

Failure Failed(std::string message) {
  return Fail(ErrorKind::kUnavailable, std::string(kFailedCode), std::move(message));
}

bool TurnedDown(const Error& error) {
  return !error.transient() || error.code == kRefusedCode || error.code == kFailedCode;
}

Record AsFound(const Name& name, Type type, const std::string& data, std::uint32_t ttl) {
  return ParseRecord(name, type, data, ttl).value_or(Record{name, type, data, ttl});
}

Failure BesideAlias(const Name& name) {
  return Conflict("no record can be added beside the CNAME at " + name.text());
}

Status CheckNoAliases(const Authority& authority, const ChangeSet& changes) {
  std::vector<Record> questions;
  for (const Record& record : changes.add) {
    if (record.type != Type::kCname) questions.push_back({record.name, Type::kCname});
  }
  for (const Record& alias : ANS_TRY(authority.Sets(questions))) {
    if (std::ranges::count(changes.remove, alias) == 0) return BesideAlias(alias.name);
  }
  return {};
}

Result<std::vector<Record>> Provider::Held(const std::vector<Record>& records) {
  return Among(ANS_TRY(Sets(records)), records);
}

Status Provider::Apply(const ChangeSet& changes) {
  for (const auto& record : changes.add) ANS_TRY(CheckWritable(zone_, record));
  for (const auto& record : changes.remove) ANS_TRY(CheckWritable(zone_, record));
  const std::set<Record> add(changes.add.begin(), changes.add.end());
  std::set<Record> remove(changes.remove.begin(), changes.remove.end());
  std::erase_if(remove, [&](const Record& record) { return add.contains(record); });
  if (add.empty() && remove.empty()) return {};
  return In("zone " + zone_.text(),
            Write({.add = {add.begin(), add.end()}, .remove = {remove.begin(), remove.end()}}));
}

}  // namespace ans::dns
