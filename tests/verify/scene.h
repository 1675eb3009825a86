#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <string>

#include "base/async/fiber.h"
#include "base/http/server.h"
#include "tests/harness/registry.h"
#include "verify/verifier.h"

namespace ans::test {

// An agent that is registered, whose owner has published its identity record, and that listens.
struct LiveAgent : Agent {
  certs::Chain identity;
  certs::Chain server;
  std::shared_ptr<http::Server> listener;

  [[nodiscard]] verify::Target target() const {
    return {.host = host, .address = http::Endpoint{"127.0.0.1", listener->port()}};
  }
};

// A registry, and a stranger who has its pins.
class Scene : public Registry {
 public:
  LiveAgent Launch(Agent agent);
  LiveAgent Launch(const std::string& zone = "knot.test") { return Launch(NewAgent(zone)); }
  // Takes up the agent's present certificates.
  void Reload(LiveAgent& agent);

  [[nodiscard]] verify::Options OptionsAt(verify::Tier tier) const;
  [[nodiscard]] verify::Verifier VerifierAt(verify::Tier tier) const;
  // Where the site keeps the file of a URL.
  [[nodiscard]] std::filesystem::path SiteFile(const std::string& url) const;
};

// "verified", or the check at fault and its outcome: "tlsa failed".
std::string Verdict(const verify::Report& report);
// "passed: <reason>", for one check.
std::string Said(const verify::Report& report, const std::string& check);

// Stands before a registry's public listener, and may change what it answers.
class LyingMirror {
 public:
  using Edit = std::function<void(const std::string& path, http::Response& response)>;
  LyingMirror(std::string origin, Edit edit);
  [[nodiscard]] std::string url() const;

 private:
  http::Client client_;
  std::unique_ptr<http::Server> server_;
};

// Stands before the testnet's DNS, and spoils the signatures of TLSA answers.
class LyingResolver {
 public:
  enum class Lie : std::uint8_t { kStrip, kGarble };
  explicit LyingResolver(Lie lie);
  [[nodiscard]] http::Endpoint address() const;

 private:
  void Relay(Lie lie);

  Descriptor socket_;
  async::Group fibers_;
};

}  // namespace ans::test
