#pragma once
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/result.h"
#include "dns/name.h"

namespace ans::dns::domain_connect {

// A DNS host that has made the registry an OAuth client.
struct Client {
  // As discovery gives it, without a final slash. The secret goes nowhere else.
  std::string api_url;
  std::string id;
  std::string secret;
};

struct Options {
  // Under these the DNS hosts know our template.
  std::string provider_id;
  std::string provider_name;
  std::string service_id = "ans-agent";

  Name key_name;                                              // where the public key is in DNS
  std::string public_key;                                     // an RSA key's SubjectPublicKeyInfo
  std::function<Result<std::string>(std::string_view)> sign;  // RS256

  std::string redirect_url;  // where owners come back with their consent
  std::vector<Client> clients;
  std::string trusted_roots;
  Duration timeout = 10s;
};

}  // namespace ans::dns::domain_connect
