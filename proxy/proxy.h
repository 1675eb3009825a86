// `proxy` is an agent's side of a connection, for programs in any language. `in` stands before a
// server, `out` behind a client, and `auth` answers a gateway that does the forwarding itself.
//   verdict   what the checks last found about a peer's certificate; requests only read it
//   standing  the registrar's word alone, which is asked more often than all the checks are made
#pragma once
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/http/url.h"
#include "verify/options.h"

namespace ans::proxy {

struct CommonOptions {
  http::Endpoint listen;
  verify::Options verifier;
  Duration recheck = 60s;  // a peer that has ended is refused within this time
  std::uint64_t max_dpop_body = std::uint64_t{1} << 30;
};

// Who gets in.
struct Policy {
  std::vector<std::string> allow;         // patterns; none is every verified agent
  std::vector<std::string> public_paths;  // beside the card's
  std::vector<std::string> origins;       // where callers with DPoP reach the agent
};

struct InOptions {
  CommonOptions common;
  Policy policy;
  std::filesystem::path dir;  // as `ansctl register` wrote it
  http::Url to;
  bool tls = true;
};

struct OutOptions {
  CommonOptions common;
  std::filesystem::path dir;
  http::Url to;
  std::optional<http::Endpoint> connect;  // instead of the peer's own address
  bool dpop = false;
  bool rewrite_card = true;
};

struct AuthOptions {
  CommonOptions common;
  Policy policy;
  bool check_bodies = true;
};

// Serves until it is stopped or destroyed.
class Proxy {
 public:
  virtual ~Proxy() = default;
  [[nodiscard]] virtual int port() const = 0;
  // Stops accepting, and gives the requests under way `grace` to finish.
  virtual void Stop(Duration grace) = 0;
};

// `clock` must outlive the proxy.
Result<std::unique_ptr<Proxy>> StartIn(InOptions options, const Clock& clock = SystemClock());
Result<std::unique_ptr<Proxy>> StartOut(OutOptions options, const Clock& clock = SystemClock());
Result<std::unique_ptr<Proxy>> StartAuth(AuthOptions options, const Clock& clock = SystemClock());

}  // namespace ans::proxy
