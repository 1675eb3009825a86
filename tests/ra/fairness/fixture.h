#pragma once
#include <fmt/format.h>

#include "base/http/socket.h"
#include "cmd/ansd/server.h"
#include "tests/acme/proxy.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {

// A registry with small limits, whose every request to the ACME CA can be counted or spoiled.
class Crowded : public testing::Test, public PebbleProxy, public Registry {
 protected:
  Crowded()
      : Registry([url = directory_url()](cmd::Config& config) {
          config.acme.directory_url = url;
          config.ra.orders_before_proof = 2;
          config.jobs.max_running = 8;
          config.fetch.timeout = 1h;
        }) {}

  std::size_t OrdersPlaced() { return Requests("/order-plz"); }

  // For the official dialect, with endpoints whose paths are that long.
  static Json OfficialRequest(const std::string& host, const std::string& version,
                              int endpoints = 1, std::size_t length = 1) {
    Json request{{"agentDisplayName", "Bot"},
                 {"agentHost", host},
                 {"version", version},
                 {"identityCsrPEM", NewCsr(NewKey(), host)},
                 {"serverCsrPEM", NewCsr(NewKey(), host)}};
    for (int i = 0; i < endpoints; ++i) {
      request["endpoints"].push_back(
          {{"agentUrl", fmt::format("https://{}/{}{}", host, i, std::string(length, 'a'))},
           {"protocol", "MCP"}});
    }
    return request;
  }
};

}  // namespace ans::test
