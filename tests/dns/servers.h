#pragma once
#include <sys/types.h>

#include <map>
#include <ostream>
#include <string>
#include <vector>

#include "base/os/file.h"
#include "dns/lookup/authority.h"
#include "dns/zones.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"
#include "tests/support/testnet.h"

namespace ans::dns {

using Lines = std::vector<std::string>;
using test::Fails;
using test::Must;

void PrintTo(const Name& name, std::ostream* out);
void PrintTo(const Record& record, std::ostream* out);

inline Name Named(std::string_view text) { return Must(Name::Parse(text)); }
inline const std::string& Env(const std::string& name) { return test::Testnet::Shared().Env(name); }
inline http::Endpoint Server(const std::string& variable) {
  return Must(http::Endpoint::Parse(Env(variable)));
}
// A name in `zone` that no other test uses.
inline Name NewHost(const std::string& zone) { return Named(test::UniqueLabel() + "." + zone); }

// What kdig prints for the answer, sorted.
Lines Dig(const http::Endpoint& server, const Name& name, const std::string& type);
// Changes a zone of the testnet's Knot as its owner, with knsupdate: {"add x.knot.test. 5 A ..."}.
void OwnerUpdate(const std::string& zone, const Lines& commands);

// An SOA, an NS and its address, to begin a zone file.
std::string ZoneHead(const std::string& zone);

// knot.test, unsigned.test and coredns.test as managed zones; manual.test as an unmanaged one.
std::vector<ZoneOptions> TestnetZones();
// Sends no question off loopback.
AuthorityOptions TestnetLookups();
// Where the testnet's `zone` is served from.
http::Endpoint ServerOf(const std::string& zone);

// A port on loopback that is bound, but where nothing is ever answered.
class SilentServer {
 public:
  SilentServer();
  [[nodiscard]] const http::Endpoint& endpoint() const { return endpoint_; }
  [[nodiscard]] int listener() const { return tcp_.get(); }

 private:
  Descriptor tcp_;
  Descriptor udp_;
  http::Endpoint endpoint_{"127.0.0.1"};
};

// A DNS server of the test's own, on a free loopback port, killed when it goes out of scope.
class Daemon {
 public:
  Daemon() = default;
  Daemon(const Daemon&) = delete;
  Daemon& operator=(const Daemon&) = delete;
  ~Daemon();

  // Returns once it serves `zones`.
  void Start(const Lines& argv, const Lines& zones);
  [[nodiscard]] const http::Endpoint& endpoint() const { return endpoint_; }
  [[nodiscard]] const test::TempDir& dir() const { return dir_; }

 private:
  test::TempDir dir_;
  http::Endpoint endpoint_ = SilentServer().endpoint();
  pid_t pid_ = 0;
};

// Serves zone files, unsigned. The key "lab" may update only TXT, TLSA, HTTPS and SVCB.
class Knot : public Daemon {
 public:
  explicit Knot(const std::map<std::string, std::string>& files,
                const std::string& algorithm = "hmac-sha256");
  [[nodiscard]] const Rfc2136Options& options() const { return options_; }

 private:
  Rfc2136Options options_;
};

class PowerDnsServer : public Daemon {
 public:
  PowerDnsServer(const std::string& zone, const std::string& file);
  [[nodiscard]] const PowerDnsOptions& options() const { return options_; }

 private:
  PowerDnsOptions options_;
};

}  // namespace ans::dns
