#pragma once
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "acme/client.h"
#include "acme/documents.h"
#include "acme/gate.h"
#include "acme/reply.h"
#include "base/http/client.h"
#include "base/steady_clock.h"

namespace ans::acme {

// Requests to one CA, and the nonces that they need. Thread-safe. Any HTTP status is a Reply.
class Transport {
 public:
  Transport(db::Database& database, const Clock& clock, const Options& options);

  Result<Directory> ReadDirectory();
  // The last one read, however old. Failing that, asks briefly and without queueing.
  Result<Directory> GlanceAtDirectory();
  Result<Reply> Get(const std::string& url);
  // Signs as the account `kid`, or with the bare key if that is empty. An empty `payload` is a
  // POST-as-GET. A refused nonce is replaced, a bounded number of times.
  Result<Reply> Post(const std::string& url, const certs::Signer& signer, const std::string& kid,
                     std::string_view payload);

 private:
  Result<http::Response> Send(std::string method, const std::string& url, std::string body = "",
                              Duration longest = Duration::max());
  Result<Directory> Keep(const Reply& directory);
  // Empty if there is none.
  std::string TakeNonce();

  const SteadyClock clock_;
  const std::string directory_url_;
  const Duration timeout_;
  Gate gate_;
  http::Client http_;

  std::mutex mutex_;
  std::vector<std::string> nonces_;  // newest last
  std::optional<Directory> directory_;
  SteadyTime directory_expires_;
};

}  // namespace ans::acme
