#pragma once
#include <string>
#include <vector>

namespace ans::certs {

// Whom a certificate or a request is about.
struct Names {
  std::string common_name;        // empty if there is none
  std::vector<std::string> dns;   // subject alternative names, in lower case
  std::vector<std::string> uris;  // as written
  // Any further name, with its type: "email:a@example.com", "IP Address:192.0.2.1", "CN:second".
  std::vector<std::string> others;
};

}  // namespace ans::certs
