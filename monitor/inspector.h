#pragma once
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "base/async/fiber.h"
#include "monitor/options.h"
#include "monitor/source.h"

namespace ans::dns {
class Authority;
class Resolver;
}  // namespace ans::dns
namespace ans::http {
class Fetcher;
}

namespace ans::monitor {

// The values of `record_type` that name no DNS record.
inline constexpr const char* kCard = "agent_card";
inline constexpr const char* kSchema = "schema";
inline constexpr const char* kDomain = "domain";

// One way in which an agent differs from its entry.
struct Finding {
  std::string record_type;  // "_ans", "_ra-badge", "_ans-badge", "TLSA", "HTTPS", "SVCB", or above
  std::string failure_type;
  std::string expected_value;
  std::string actual_value;
  std::string location;    // a DNS name or a URL
  std::string dns_answer;  // the whole message, with its signatures
  std::string content_sha256;
  // The sealed record that is not served as it should be; none for a value that was added.
  std::optional<dns::Record> sealed;
};

// With neither findings nor `unknown`, the agent is right.
struct Verdict {
  SealedAgent agent;
  std::vector<Finding> findings;
  std::string unknown;        // why some part could not be checked
  dns::Name zone;             // the one that holds the host now
  bool excused = false;       // it serves something that only the unsealed accounts for
  std::optional<bool> alias;  // whether the host is a CNAME now, if that could be seen
};

struct Served;

// Compares what a host serves with what was sealed for it.
// Thread-safe; waits as described in base/async/fiber.h.
class Inspector {
 public:
  Inspector(const dns::Authority& authority, const dns::Resolver& resolver, http::Fetcher& fetcher,
            int fetches_per_host, const Clock& clock = SystemClock(),
            Duration missing_period = Options().missing_period);

  // One verdict for each live agent. Fails only if `source` does.
  Result<std::vector<Verdict>> Inspect(Source& source, const dns::Name& host);

 private:
  Result<std::vector<Verdict>> Compare(Source& source, const dns::Name& host,
                                       const SealedHost& agents);
  Status WeighAbsences(Source& source, const dns::Name& host, const SealedHost& agents,
                       Served& seen) const;
  void ObserveRecords(const SealedHost& agents, Served& seen) const;
  void ObserveDocuments(const SealedHost& agents, Served& seen);
  std::shared_ptr<async::Semaphore> TurnsAt(const std::string& url);

  const dns::Authority& authority_;
  const dns::Resolver& resolver_;
  http::Fetcher& fetcher_;
  const Clock& clock_;
  Duration missing_period_;
  int fetches_per_host_;
  std::mutex mutex_;
  std::map<std::string, std::weak_ptr<async::Semaphore>> turns_;  // by web server
};

}  // namespace ans::monitor
