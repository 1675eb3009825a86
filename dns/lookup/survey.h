#pragma once
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "base/async/fiber.h"
#include "dns/lookup/authority.h"
#include "dns/wire/message.h"

namespace ans::dns {

// What each name server of a zone said to one question.
struct Replies {
  ZoneServers from;
  std::vector<Result<wire::Message>> messages;  // in the order of from.servers; never empty
};

// The questions of one operation of Authority. It finds each zone's servers once. Thread-safe.
class Survey {
 public:
  explicit Survey(std::shared_ptr<const AuthorityOptions> options) : options_(std::move(options)) {}

  // Follows delegations.
  Result<Replies> Ask(const Name& name, Type type);

  // Whether the records that `replies` hold for `name` were made from a wildcard.
  Result<bool> FromWildcard(const Name& name, Type type, const Replies& replies);

 private:
  struct Search {
    async::Semaphore turn{1};
    std::optional<Result<ZoneServers>> found;
  };

  Result<ZoneServers> Start(const Name& name);
  [[nodiscard]] Result<Replies> AskFrom(ZoneServers from, const Name& name, Type type) const;
  [[nodiscard]] Result<ZoneServers> Discover(const Name& host) const;
  [[nodiscard]] Result<ZoneServers> Descend(const Name& host) const;
  [[nodiscard]] bool MayHideAZone(const ZoneServers& servers, const Name& name) const;
  [[nodiscard]] Result<ZoneServers> Climb(const Name& name) const;
  // Nullopt if the resolvers say that `zone` is none.
  [[nodiscard]] Result<std::optional<ZoneServers>> ServersOf(const Name& zone) const;
  [[nodiscard]] Result<wire::Message> Resolve(const std::string& name, Type type) const;
  [[nodiscard]] ZoneServers Resolve(Name zone, const std::vector<wire::Entry>& delegation) const;
  [[nodiscard]] NameServer Resolve(const std::string& server) const;
  [[nodiscard]] Result<wire::Message> AskOne(const NameServer& server, const std::string& name,
                                             Type type) const;

  std::shared_ptr<const AuthorityOptions> options_;
  std::mutex mutex_;
  std::map<Name, Search> searches_;
};

}  // namespace ans::dns
