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

Result<wire::Message> FirstAnswer(const Replies& replies) {
  const auto found =
      std::ranges::find_if(replies.messages, [](const auto& each) { return each.has_value(); });
  return found == replies.messages.end() ? replies.messages.front() : *found;
}

// The zone at or above `name` whose SOA record a message has.
std::optional<Name> ZoneNamedBy(const wire::Message& message, const Name& name) {
  for (const auto* section : {&message.answer, &message.authority}) {
    for (const wire::Entry& entry : *section) {
      const auto owner = Name::Parse(entry.owner);
      if (entry.type == Type::kSoa && owner && name.IsWithin(*owner)) return *owner;
    }
  }
  return std::nullopt;
}

}  // namespace

Result<Replies> Survey::Ask(const Name& name, Type type) {
  return AskFrom(ANS_TRY(Start(name)), name, type);
}

Result<Replies> Survey::AskFrom(ZoneServers from, const Name& name, Type type) const {
  Replies replies{.from = std::move(from)};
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
// is below it (RFC 4592). So the name is made up if both give its answer. The name may have a
// wildcard of its own, but no wildcard matches what is below itself. Signatures would tell too, but
// only in a signed zone, and not where answers are signed as they are sent.
Result<bool> Survey::FromWildcard(const Name& name, Type type, const Replies& replies) {
  if (name == replies.from.zone) return false;
  for (std::size_t i = 0; i < replies.messages.size(); ++i) {
    if (!replies.messages[i]) continue;
    const auto values = Values(*replies.messages[i], name.absolute(), type);
    if (values.empty()) continue;
    std::vector<std::string> probes = {"*." + name.Parent().absolute()};
    if (name.Child("x")) probes.push_back("*." + name.absolute());
    if (name.Child("x.x")) probes.push_back("x.*." + name.absolute());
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
  const Name host = HostOf(name);  // all of its records share one search
  std::unique_lock lock(mutex_);
  Search& search = searches_[host];
  lock.unlock();
  const std::lock_guard turn(search.turn);
  if (!search.found) {
    search.found = In("cannot find the name servers of " + host.text(), Discover(host));
  }
  return *search.found;
}

// A resolver keeps a denial, and in a signed zone applies it to all the names up to the next that
// exists (RFC 8198): those of an agent that is about to be published too. So it is asked only what
// has an answer, and the rest is left to the zones' own servers.
Result<ZoneServers> Survey::Discover(const Name& host) const {
  Result<ZoneServers> found = Descend(host);
  return found || !options_->search_upwards ? found : Climb(host);
}

Result<ZoneServers> Survey::Descend(const Name& host) const {
  Name top = host;
  while (!top.root() && !options_->zones.contains(top)) top = top.Parent();
  if (top.root()) top = RegisteredDomain(host);
  const auto start = ANS_TRY(ServersOf(top));
  if (!start) return Unavailable(top.absolute() + " has none");

  ZoneServers servers = *start;
  // The answer about a CNAME names no zone, so its parent is asked instead.
  for (Name name = host; name != servers.zone; name = name.Parent()) {
    Replies replies = ANS_TRY(AskFrom(servers, name, Type::kSoa));
    const auto message = FirstAnswer(replies);
    if (!message && replies.from.zone == servers.zone) return Failure(message.error());
    servers = std::move(replies.from);
    if (!message || name == servers.zone) break;
    const std::optional<Name> zone = ZoneNamedBy(*message, name);
    if (!zone || !message->Find(name.absolute(), Type::kCname).empty()) continue;
    // One server may hold both a zone and its child, and then refers nobody.
    if (*zone != servers.zone) return ANS_TRY(ServersOf(*zone)).value_or(servers);
    if (message->rcode == wire::kNameError && MayHideAZone(servers, name.Parent())) {
      return Climb(name.Parent());
    }
    break;
  }
  return servers;
}

// Whether the resolvers may know a private zone there. Below a signed zone it would be bogus.
bool Survey::MayHideAZone(const ZoneServers& servers, const Name& name) const {
  constexpr auto kDnskey = static_cast<Type>(48);
  if (name == servers.zone || !options_->search_upwards) return false;
  const auto ask = [&](const Name& about, Type type) -> Result<wire::Message> {
    return FirstAnswer(ANS_TRY(AskFrom(servers, about, type)));
  };
  const auto keys = ask(servers.zone, kDnskey);
  if (!keys || !keys->answer.empty()) return false;
  const auto there = ask(name, Type::kSoa);
  return there && there->rcode == wire::kNameError;
}

Result<ZoneServers> Survey::Climb(const Name& name) const {
  // A resolver fails on the names of a broken zone. Its parent then refers us to it, and we can
  // say what is wrong.
  std::optional<Error> failure;
  for (Name zone = name; !zone.root(); zone = zone.Parent()) {
    const auto servers = ServersOf(zone);
    if (!servers) {
      if (!failure) failure = servers.error();
    } else if (const std::optional<ZoneServers>& found = *servers) {
      return *found;
    }
  }
  return failure ? Failure(*failure) : Unavailable("no zone above it has any");
}

Result<std::optional<ZoneServers>> Survey::ServersOf(const Name& zone) const {
  if (zone.root()) return std::nullopt;
  const auto servers =
      ANS_TRY(Resolve(zone.absolute(), Type::kNs)).Find(zone.absolute(), Type::kNs);
  if (servers.empty()) return std::nullopt;
  return Resolve(zone, servers);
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
  std::vector<std::string> first(names.begin(), names.end());
  first.resize(std::min(first.size(), kMaxServers));
  ZoneServers found{.zone = std::move(zone)};
  for (auto& server : SideBySide(first, [this](const std::string& name) -> Result<NameServer> {
         return Resolve(name);
       })) {
    found.servers.push_back(std::move(server).value_or(NameServer()));
  }
  return found;
}

NameServer Survey::Resolve(const std::string& server) const {
  NameServer found{.name = server.substr(0, server.size() - 1)};
  for (const Type type : {Type::kA, Type::kAaaa}) {
    auto addresses = Resolve(server, type).value_or(wire::Message()).Follow(server, type);
    // Many a name server has no IPv6 address, and that denial would cover its neighbours.
    const bool enough = !addresses.empty() && wire::HasRouteTo(addresses.front().value);
    std::erase_if(addresses, [&](const auto& entry) {
      return !http::MayReach(entry.value, options_->allowed_ranges);
    });
    addresses.resize(std::min(addresses.size(), kMaxAddressesPerFamily));
    for (const auto& entry : addresses) found.endpoints.push_back({entry.value, options_->port});
    if (enough) break;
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
