#include "dns/lookup/survey.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "dns/side_by_side.h"

namespace ans::dns {
namespace {

// A stranger's zone decides how many questions we send, so each factor has a bound.
constexpr std::size_t kMaxServers = 20;
constexpr std::size_t kMaxAddressesPerFamily = 2;
constexpr int kMaxDelegations = 8;

struct Delegation {
  Name zone;
  std::vector<wire::Entry> servers;
};

// The zone between `zone` and `name` to which any server sends us on.
std::optional<Delegation> FindDelegation(const Replies& replies, const Name& name) {
  for (const auto& message : replies.messages) {
    if (!message || !message->answer.empty()) continue;
    for (Name child = name; child != replies.from.zone; child = child.Parent()) {
      auto servers = message->authority;
      std::erase_if(servers, [&](const wire::Entry& entry) {
        return entry.type != Type::kNs || entry.owner != child.absolute();
      });
      if (!servers.empty() && !message->authoritative) return Delegation{child, std::move(servers)};
    }
  }
  return std::nullopt;
}

std::set<std::string> Values(const wire::Message& message, const std::string& owner, Type type) {
  std::set<std::string> values;
  for (const Type each : {type, Type::kCname}) {
    for (auto& entry : message.Find(owner, each)) values.insert(std::move(entry.value));
  }
  return values;
}

}  // namespace

Result<Replies> Survey::Ask(const Name& name, Type type) {
  Replies replies{.from = ANS_TRY(Start(name))};
  for (int depth = 0; depth < kMaxDelegations; ++depth) {
    replies.messages = SideBySide(replies.from.servers, [&](const NameServer& server) {
      return AskOne(server, name.absolute(), type);
    });
    if (auto delegation = FindDelegation(replies, name)) {
      replies.from = Resolve(std::move(delegation->zone), delegation->servers);
      continue;
    }
    for (std::size_t i = 0; i < replies.messages.size(); ++i) {
      auto& message = replies.messages[i];
      if (message && !message->authoritative) {
        message = Unavailable(replies.from.servers[i].name + " does not serve the zone " +
                              replies.from.zone.text());
      }
    }
    return replies;
  }
  return Unavailable(name.text() + " is delegated too many times");
}

// A wildcard that matches a name also matches its siblings, and, unless the name exists, all that
// is below it (RFC 4592). So the name is made up if both give its answer. Signatures would tell
// too, but only in a signed zone, and not where answers are signed as they are sent.
Result<bool> Survey::FromWildcard(const Name& name, Type type, const Replies& replies) {
  if (name == replies.from.zone) return false;
  for (std::size_t i = 0; i < replies.messages.size(); ++i) {
    if (!replies.messages[i]) continue;
    const auto values = Values(*replies.messages[i], name.absolute(), type);
    if (values.empty()) continue;
    std::vector<std::string> probes = {"*." + name.Parent().absolute()};
    if (name.Child("x")) probes.push_back("*." + name.absolute());
    const auto same = SideBySide(probes, [&](const std::string& probe) -> Result<bool> {
      return Values(ANS_TRY(AskOne(replies.from.servers[i], probe, type)), probe, type) == values;
    });
    for (const auto& each : same) {
      if (!ANS_TRY(each)) return false;
    }
    return true;
  }
  return false;
}

Result<ZoneServers> Survey::Start(const Name& name) {
  for (Name zone = name; !zone.root(); zone = zone.Parent()) {
    const auto given = options_->name_servers.find(zone);
    if (given == options_->name_servers.end() || given->second.empty()) continue;
    ZoneServers servers{.zone = zone};
    for (const auto& endpoint : given->second) {
      servers.servers.push_back({endpoint.text(), {endpoint}});
    }
    return servers;
  }
  // All of a host's records share one search, which also keeps the resolver from caching the
  // absence of a name that is about to be written.
  Name host = name;
  while (host.first_label().starts_with('_')) host = host.Parent();
  std::unique_lock lock(mutex_);
  Search& search = searches_[host];
  lock.unlock();
  const std::lock_guard turn(search.turn);
  if (!search.found) {
    search.found = In("cannot find the name servers of " + host.text(), Discover(host));
  }
  return *search.found;
}

Result<ZoneServers> Survey::Discover(const Name& name) const {
  // A resolver fails on the names of a broken zone. Its parent then refers us to it, and we can
  // say what is wrong.
  std::optional<Error> failure;
  for (Name zone = name; !zone.root(); zone = zone.Parent()) {
    const auto message = Resolve(zone.absolute(), Type::kNs);
    if (!message) {
      if (!failure) failure = message.error();
      continue;
    }
    const auto servers = message->Find(zone.absolute(), Type::kNs);
    if (!servers.empty()) return Resolve(zone, servers);
  }
  return failure ? Failure(*failure) : Unavailable("no zone above it has any");
}

Result<wire::Message> Survey::Resolve(const std::string& name, Type type) const {
  Result<wire::Message> message;
  for (const auto& resolver : ANS_TRY(wire::ResolversOr(options_->resolvers))) {
    message = wire::Query(resolver, name, type, /*recurse=*/true, options_->timeout);
    if (message) break;
  }
  return message;
}

ZoneServers Survey::Resolve(Name zone, const std::vector<wire::Entry>& delegation) const {
  std::set<std::string> names;
  for (const auto& entry : delegation) names.insert(entry.value);
  std::vector<std::pair<std::string, Type>> questions;
  for (const auto& name : names) {
    if (questions.size() == 2 * kMaxServers) break;
    questions.emplace_back(name, Type::kA);
    questions.emplace_back(name, Type::kAaaa);
  }
  const auto messages = SideBySide(
      questions, [this](const auto& question) { return Resolve(question.first, question.second); });

  ZoneServers found{.zone = std::move(zone)};
  for (std::size_t i = 0; i < questions.size(); ++i) {
    const auto& [name, type] = questions[i];
    if (type == Type::kA) found.servers.push_back({.name = name.substr(0, name.size() - 1)});
    if (!messages[i]) continue;
    auto addresses = messages[i]->Follow(name, type);
    std::erase_if(addresses, [&](const auto& entry) {
      return !http::MayReach(entry.value, options_->allowed_ranges);
    });
    addresses.resize(std::min(addresses.size(), kMaxAddressesPerFamily));
    for (const auto& entry : addresses) {
      found.servers.back().endpoints.push_back({entry.value, options_->port});
    }
  }
  return found;
}

Result<wire::Message> Survey::AskOne(const NameServer& server, const std::string& name,
                                     Type type) const {
  std::optional<Error> failure;
  for (const auto& endpoint : server.endpoints) {
    auto message = wire::Query(endpoint, name, type, /*recurse=*/false, options_->timeout);
    if (message) return message;
    if (!failure) failure = std::move(message).error();
  }
  if (failure) return Unavailable("name server " + failure->message);
  return Unavailable(fmt::format("name server {} has no public address", server.name));
}

}  // namespace ans::dns
