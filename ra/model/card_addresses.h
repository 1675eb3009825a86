#pragma once
#include <string>
#include <vector>

#include "base/json/fields.h"
#include "ra/model/profile.h"

// Where a card says that its agent is: as ANS, A2A 0.2 to 1.0, MCP's server.json and ERC-8004 write
// it, in camelCase or snake_case.
namespace ans::ra {

struct CardAddress {
  std::string path;      // of the member, for a note
  Interface interface;   // its `url` is empty if the member holds no address
  bool binding = false;  // ANS's own `endpoints.*.url`, which is read or else refused
};

Result<std::vector<CardAddress>> ReadAddresses(const Fields& card);

// Every URL anywhere in the card at which `host` speaks TLS.
std::vector<CardAddress> MentionsOf(const dns::Name& host, const Fields& card);

}  // namespace ans::ra
