#pragma once
#include <memory>
#include <string>

#include "base/result.h"

namespace ans::tlog {

class Log;

struct NatsOptions {
  std::string url;  // nats://host:port, or tls://host:port
  // At most one of: a user and password, a token, a .creds file.
  std::string user;
  std::string password;
  std::string token;
  std::string credentials_file;
  std::string trusted_roots;  // PEM, for TLS
  // The stream is made if it is missing. Nothing else may publish to it.
  std::string stream = "ANS_EVENTS";
  std::string subject = "ans.events";
};

// Publishes the feed to NATS JetStream from a thread of its own, until it is dropped. Entry N is
// always the stream's message N + 1, and the server is asked to refuse it anywhere else. So any
// number of instances may publish, and no outage loses or doubles an item.
class NatsPublisher {
 public:
  // Fails only for bad options: the server need not be up.
  static Result<std::unique_ptr<NatsPublisher>> Start(Log& log, NatsOptions options);
  virtual ~NatsPublisher() = default;

  // The outcome of the last attempt to catch up.
  [[nodiscard]] virtual Status health() const = 0;
};

}  // namespace ans::tlog
