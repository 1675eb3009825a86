#pragma once
#include <string>
#include <utility>
#include <vector>

#include "ra/steps/attempt.h"

namespace ans::ra {

// What must be in DNS to prove control of a registration's hosts.
struct Challenges {
  std::vector<dns::Record> all;
  std::vector<dns::Record> granted;    // those that we write in a managed zone
  std::vector<dns::Record> consented;  // and through Domain Connect
  // Our token for each host, with the name that must lead to it.
  std::vector<std::pair<dns::Name, dns::Record>> tokens;
  std::string order_withheld;  // why, if the CA's value is yet to come

  // Those that the owner has to publish.
  [[nodiscard]] std::vector<dns::Record> Owners() const;
};

// The agent's own host, and the one that its name suggests if that is another.
Result<std::vector<dns::Name>> HostsToProve(const Registration& registration);

// Places the order at the ACME CA, if one is needed and may be placed.
Result<Challenges> GetChallenges(Attempt& attempt);

// Why a token cannot be believed, or nothing if all can.
Result<std::string> ObjectionToTokens(const Context& context, const Challenges& challenges);

}  // namespace ans::ra
