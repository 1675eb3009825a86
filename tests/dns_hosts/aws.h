#pragma once
#include <atomic>
#include <functional>
#include <memory>
#include <string>

#include "base/http/client.h"
#include "base/http/server.h"
#include "dns/providers/provider.h"

namespace ans::test {

// moto, with a hosted zone, and before it a front that does what moto does not: it throttles,
// takes time to be in sync, has the metadata service, and passes manual.test's changes to Knot.
class Aws {
 public:
  Aws();

  // Every address is on loopback.
  [[nodiscard]] dns::Route53Options options() const;
  static std::string MotoUrl();
  // A call to moto itself, as `service`. Anything but a 2xx ends the test.
  std::string Moto(const std::string& service, const std::string& method, const std::string& path,
                   const std::string& body = "");
  // `set` is the content of a ResourceRecordSet element.
  void Upsert(const std::string& set);
  // As moto has them, from `name` on.
  std::string Listing(const std::string& name);

  std::atomic<int> throttled_calls = 0;  // still to come
  std::atomic<int> pending_polls = 0;    // the same
  std::atomic<int> changes = 0;          // that were sent
  std::atomic<int> role_fetches = 0;
  std::atomic<bool> passes_to_knot = true;
  std::function<void()> before_change;
  std::function<void(const http::Request&)> on_call;

 private:
  Result<http::Response> Route53(const http::Request& request);

  http::Client client_;
  std::string zone_;  // "/hostedzone/ID"
  std::unique_ptr<http::Server> front_;
};

}  // namespace ans::test
