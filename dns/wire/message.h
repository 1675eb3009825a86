#pragma once
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/http/address.h"
#include "base/result.h"
#include "dns/record.h"

// Talking to one DNS server. Waits as described in base/async/fiber.h; no answer is kUnavailable.
namespace ans::dns::wire {

inline constexpr int kNoError = 0;
inline constexpr int kNameError = 3;

// Names here are absolute text, as they may be wildcards or hold escapes.
struct Entry {
  std::string owner;
  Type type = Type::kTxt;
  std::uint32_t ttl = 0;
  std::string value;  // as Record::value

  [[nodiscard]] Record At(Name name) const { return {std::move(name), type, value, ttl}; }
};

struct Message {
  int rcode = 0;
  bool authoritative = false;
  std::vector<Entry> answer;
  std::vector<Entry> authority;

  // The answers with this owner and type.
  [[nodiscard]] std::vector<Entry> Find(std::string_view owner, Type type) const;
  // The same, at the end of the message's CNAMEs.
  [[nodiscard]] std::vector<Entry> Follow(std::string owner, Type type) const;
};

Result<Message> ParseMessage(std::string_view bytes);
std::string RcodeName(int rcode);

// Over UDP, and TCP if the answer is too long. Any rcode but those above is a failure.
Result<Message> Query(const http::Endpoint& server, const std::string& name, Type type,
                      bool recurse, Duration timeout);

Result<std::string> ExchangeOverTcp(const http::Endpoint& server, std::string_view request,
                                    Duration timeout);

// Whether this machine can send to an IP address. Nothing is sent to find out.
bool HasRouteTo(const std::string& address);

// `configured`, or if that is empty the name servers of /etc/resolv.conf.
Result<std::vector<http::Endpoint>> ResolversOr(const std::vector<http::Endpoint>& configured);

}  // namespace ans::dns::wire
