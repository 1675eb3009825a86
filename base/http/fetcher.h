#pragma once
#include <string>
#include <vector>

#include "base/http/address.h"
#include "base/http/client.h"

namespace ans::http {

struct FetchOptions {
  std::size_t max_bytes = std::size_t{2} << 20;
  Duration timeout = 10s;  // redirects included
  int max_redirects = 3;
  std::vector<AddressRange> allowed_ranges;  // beside the public addresses
  std::string trusted_roots;                 // as in ClientOptions
  decltype(ClientOptions::resolve) resolve;
};

// Downloads from URLs that strangers chose: HTTPS only, and only from public addresses, judged
// at every redirect on the address connected to. Thread-safe.
class Fetcher {
 public:
  explicit Fetcher(FetchOptions options);

  // The body of a 200. The error is transient if the host could not be reached or answered 5xx,
  // 408, 421, 425 or 429, and permanent if it broke a limit or answered anything else.
  Result<std::string> Get(const std::string& url);
  // The same, and sets `status` to that of the last answer, if there was one.
  Result<std::string> Get(const std::string& url, int& status);

 private:
  FetchOptions options_;
  Client client_;
};

}  // namespace ans::http
