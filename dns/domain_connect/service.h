#pragma once
#include <string>
#include <vector>

#include "dns/domain_connect/oauth.h"
#include "dns/ledger/publisher.h"

// Domain Connect: the owner of a zone that we do not manage has its DNS host apply our records,
// either once, by a signed link, or from then on, by a consent (OAuth).
namespace ans::dns::domain_connect {

// Each is empty unless the owner can use it now.
struct Links {
  std::string apply;
  std::string consent;
};

// Thread-safe; waits as described in base/async/fiber.h.
class Service {
 public:
  // What it refers to must outlive it.
  struct Parts {
    db::Database& database;
    const Clock& clock;
    const Authority& authority;
    const Resolver& resolver;
    http::Fetcher& fetcher;
    Vault vault;
  };
  Service(Options options, Parts parts);

  // Looks for the DNS host, unless that has been done since `since`. Only the database can make it
  // fail: without a DNS host, the owner publishes by hand.
  Status Discover(const Name& host, const std::string& user, Time since);

  // `user_name` is shown to the owner, and `records` are those that the zone lacks. Never waits.
  Result<Links> LinksOf(const Connection& connection, const std::string& user_name,
                        const std::vector<Record>& records) const;
  // Takes the consent with which an owner comes back.
  Result<Connection> Accept(const std::string& oauth_state, const std::string& code);

  // Publisher::Publish, under the connection's consent. `desired` are records that it Writes.
  Result<Publication> Publish(const Connection& connection, const std::string& owner,
                              const std::vector<Record>& desired, const jobs::Job* job,
                              bool repair = false);

 private:
  Options options_;
  Parts parts_;
  OAuth oauth_;
};

}  // namespace ans::dns::domain_connect
