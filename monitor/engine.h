// `monitor` compares what a host serves with what its log entry says, and signs reports of it.
// It decides nothing: what a report leads to is for the registry.
//   look     one inspection of one host
//   finding  a record, certificate or file that a look found to differ
//   source   where the monitor learns what a host should look like
//   excuse   what the registry knows and the log does not yet show, such as a renewal under way
#pragma once
#include <functional>
#include <string>
#include <vector>

#include "base/http/client.h"
#include "monitor/options.h"
#include "monitor/report.h"

namespace ans::monitor {

// When in a cycle a host has its turn, from eight hex digits of a hash of its name.
Duration PhaseOf(std::string_view hash, Duration cycle);

// The monitor itself, whether it runs in ansd or at a third party.
// Thread-safe; waits as described in base/async/fiber.h.
class Engine {
 public:
  struct Identity {
    certs::SignerPtr signer;
    std::string worker_id;
  };
  // Hands a failure report to the registry.
  using Submit = std::function<Status(const std::string& report)>;

  // The references must outlive it.
  Engine(const Options& options, const Clock& clock, Inspector& inspector, Source& source,
         Identity identity, Submit submit);

  // Checks the hosts side by side, and sends failures to the registry and the webhook. Adds every
  // report to `reports`. Fails, once the others are done, if the source did for any host.
  Status Check(const std::vector<dns::Name>& hosts, std::vector<Report>& reports);
  // The same for one host. At most `concurrency` are inspected at once, not counting slow ones.
  Result<std::vector<Report>> CheckHost(const dns::Name& host);

 private:
  Result<std::vector<Verdict>> InspectInASlot(const dns::Name& host);
  Status CallWebhook(const Report& report);

  const Options& options_;
  const Clock& clock_;
  Inspector& inspector_;
  Source& source_;
  Identity identity_;
  Submit submit_;
  async::Semaphore slots_;
  http::Client webhook_;
};

}  // namespace ans::monitor
