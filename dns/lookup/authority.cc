#include "dns/lookup/authority.h"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <set>
#include <utility>

#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "dns/lookup/survey.h"
#include "dns/side_by_side.h"

namespace ans::dns {
namespace {

constexpr int kMaxAliases = 8;

using Subject = std::pair<Name, Type>;

std::vector<Subject> SubjectsOf(const std::vector<Record>& records) {
  std::set<Subject> subjects;
  for (const auto& record : records) subjects.emplace(record.name, record.type);
  return {subjects.begin(), subjects.end()};
}

std::size_t IndexOf(const std::vector<Subject>& subjects, const Record& record) {
  return std::ranges::lower_bound(subjects, Subject(record.name, record.type)) - subjects.begin();
}

// Everything of `type` at `name` that any server gave, once each.
std::vector<Record> Gather(const Replies& replies, const Name& name, Type type) {
  std::set<Record> records;
  for (const auto& message : replies.messages) {
    if (!message) continue;
    for (const auto& entry : message->Find(name.absolute(), type)) records.insert(entry.At(name));
  }
  return {records.begin(), records.end()};
}

Status RequireAny(const Replies& replies) {
  if (std::ranges::any_of(replies.messages, [](const auto& each) { return each.has_value(); })) {
    return {};
  }
  return Failure(replies.messages.front().error());
}

// The replies about `name`, which is where explicit CNAMEs led.
struct Destination {
  Name name;
  Replies replies;
};

Result<Destination> FollowAliases(Survey& survey, const Name& start, Type type) {
  Name name = start;
  for (int hops = 0; hops <= kMaxAliases; ++hops) {
    Replies replies = ANS_TRY(survey.Ask(name, type));
    const auto aliases = Gather(replies, name, Type::kCname);
    if (aliases.empty() || ANS_TRY(survey.FromWildcard(name, type, replies))) {
      return Destination{std::move(name), std::move(replies)};
    }
    const bool agreed = std::ranges::all_of(replies.messages, [&](const auto& message) {
      return !message || !message->Find(name.absolute(), Type::kCname).empty();
    });
    if (!agreed || aliases.size() > 1) {
      return Unavailable("the name servers do not yet agree on the CNAME at " + name.text());
    }
    name = ANS_TRY(In("the CNAME at " + name.text(), Name::Parse(aliases.front().value)));
  }
  return Invalid(
      fmt::format("the CNAMEs at {} loop, or are more than {}", start.text(), kMaxAliases));
}

Sighting Judge(const Record& record, const Name& name, const Replies& replies) {
  Sighting sighting{.record = record, .presence = Presence::kServed};
  for (auto& found : Gather(replies, name, record.type)) {
    sighting.found.push_back(std::move(found.value));
    sighting.ttl = std::max(sighting.ttl, found.ttl);
  }
  std::vector<std::string> details;
  for (std::size_t i = 0; i < replies.messages.size(); ++i) {
    const auto& message = replies.messages[i];
    if (!message) {
      if (sighting.presence == Presence::kServed) sighting.presence = Presence::kUnknown;
      details.push_back(message.error().message);
      continue;
    }
    const auto entries = message->Find(name.absolute(), record.type);
    if (std::ranges::find(entries, record.value, &wire::Entry::value) != entries.end()) continue;
    sighting.presence = Presence::kAbsent;
    details.push_back(fmt::format("name server {} has {} {} at {}", replies.from.servers[i].name,
                                  entries.empty() ? "no" : "another", TypeName(record.type),
                                  name.text()));
  }
  sighting.detail = Join(details, "; ");
  return sighting;
}

std::vector<Sighting> Look(Survey& survey, const std::vector<Record>& records) {
  const auto subjects = SubjectsOf(records);
  const auto destinations =
      SideBySide(subjects, [&](const Subject& subject) -> Result<Destination> {
        const auto& [name, type] = subject;
        if (type == Type::kTxt || type == Type::kTlsa) return FollowAliases(survey, name, type);
        Replies replies = ANS_TRY(survey.Ask(name, type));
        return Destination{name, std::move(replies)};
      });
  std::vector<Sighting> sightings;
  for (const auto& record : records) {
    const auto& found = destinations[IndexOf(subjects, record)];
    if (found) {
      sightings.push_back(Judge(record, found->name, found->replies));
    } else {
      const auto presence = found.error().transient() ? Presence::kUnknown : Presence::kAbsent;
      sightings.push_back({record, presence, {}, found.error().message});
    }
  }
  return sightings;
}

// The records of one name and type that the servers that answer all have explicitly.
Result<std::vector<Record>> HeldAt(Survey& survey, const Subject& subject) {
  const auto& [name, type] = subject;
  const Replies replies = ANS_TRY(survey.Ask(name, type));
  ANS_TRY(RequireAny(replies));
  auto records = Gather(replies, name, type);
  std::erase_if(records, [&](const Record& record) {
    return Judge(record, record.name, replies).presence == Presence::kAbsent;
  });
  if (!records.empty() && ANS_TRY(survey.FromWildcard(name, type, replies))) records.clear();
  return records;
}

Result<HostState> InspectFamily(Survey& survey, const Name& host, Type type) {
  const Replies replies = ANS_TRY(survey.Ask(host, type));
  ANS_TRY(RequireAny(replies));
  HostState state{.records = Gather(replies, host, Type::kCname)};
  state.alias = !state.records.empty();
  if (!state.alias) state.records = Gather(replies, host, type);
  state.wildcard = ANS_TRY(survey.FromWildcard(host, type, replies));
  return state;
}

}  // namespace

Result<std::pair<Name, http::Endpoint>> ParseZoneServer(std::string_view text) {
  const auto parts = Split(text, '=');
  if (parts.size() != 2) return Invalid(Quote(text) + " is not ZONE=IP:PORT");
  const Name zone = ANS_TRY(Name::Parse(parts[0]));
  return std::pair(zone, ANS_TRY(http::Endpoint::Parse(parts[1], 53)));
}

bool AllServed(const std::vector<Sighting>& sightings) {
  return std::ranges::all_of(sightings,
                             [](const auto& each) { return each.presence == Presence::kServed; });
}

std::vector<Record> Among(const std::vector<Record>& sets, std::vector<Record> records) {
  const std::set<Record> present(sets.begin(), sets.end());
  std::erase_if(records, [&](const Record& record) { return !present.contains(record); });
  return records;
}

Authority::Authority(AuthorityOptions options) { Reconfigure(std::move(options)); }

void Authority::Reconfigure(AuthorityOptions options) {
  const std::lock_guard lock(mutex_);
  options_ = std::make_shared<const AuthorityOptions>(std::move(options));
}

std::shared_ptr<const AuthorityOptions> Authority::Options() const {
  const std::lock_guard lock(mutex_);
  return options_;
}

std::vector<Sighting> Authority::Check(const std::vector<Record>& records) const {
  return Await(records, 0s);
}

std::vector<Sighting> Authority::Await(const std::vector<Record>& records, Duration limit) const {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  Survey survey(Options());
  auto sightings = Look(survey, records);
  // Pauses grow slowly, so that a record is seen soon after it appears.
  for (Duration pause = 1ms; !AllServed(sightings); pause = std::min<Duration>(pause * 3 / 2, 1s)) {
    const auto left = std::chrono::ceil<Duration>(deadline - std::chrono::steady_clock::now());
    if (left <= 0s || !async::Sleep(std::min(pause, left))) break;
    std::vector<Record> awaited;
    for (const auto& sighting : sightings) {
      if (sighting.presence != Presence::kServed) awaited.push_back(sighting.record);
    }
    auto news = Look(survey, awaited);
    auto next = news.begin();
    for (auto& sighting : sightings) {
      if (sighting.presence != Presence::kServed) sighting = std::move(*next++);
    }
  }
  return sightings;
}

Result<std::vector<Record>> Authority::Sets(const std::vector<Record>& records) const {
  Survey survey(Options());
  std::vector<Record> sets;
  for (const auto& set : SideBySide(
           SubjectsOf(records), [&](const Subject& subject) { return HeldAt(survey, subject); })) {
    std::ranges::move(ANS_TRY(set), std::back_inserter(sets));
  }
  return sets;
}

Result<std::vector<Record>> Authority::Held(const std::vector<Record>& records) const {
  return Among(ANS_TRY(Sets(records)), records);
}

Result<Name> Authority::ChallengeName(const Name& host) const {
  Survey survey(Options());
  const Name start = ANS_TRY(host.Child(kChallengePrefix));
  Destination destination = ANS_TRY(FollowAliases(survey, start, Type::kTxt));
  ANS_TRY(RequireAny(destination.replies));
  return std::move(destination.name);
}

Result<HostState> Authority::Inspect(const Name& host) const {
  Survey survey(Options());
  const auto families = SideBySide(std::vector{Type::kA, Type::kAaaa},
                                   [&](Type type) { return InspectFamily(survey, host, type); });
  HostState state = ANS_TRY(families[0]);
  const HostState ipv6 = ANS_TRY(families[1]);
  if (state.alias) return state;
  if (ipv6.records.empty()) return state;
  // A name is made from a wildcard in all of its types, or in none.
  state.wildcard = ipv6.wildcard && (state.wildcard || state.records.empty());
  state.records.insert(state.records.end(), ipv6.records.begin(), ipv6.records.end());
  return state;
}

Result<bool> Authority::Exists(const Name& name) const {
  const Replies replies = ANS_TRY(Survey(Options()).Ask(name, Type::kA));
  for (const auto& message : replies.messages) {
    if (message && message->rcode == wire::kNoError) return true;
  }
  for (const auto& message : replies.messages) ANS_TRY(message);
  return false;
}

Result<ZoneServers> Authority::Locate(const Name& name) const {
  return ANS_TRY(Survey(Options()).Ask(name, Type::kSoa)).from;
}

}  // namespace ans::dns
