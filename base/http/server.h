#pragma once
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "base/http/router.h"

namespace ans::http {

// PEM text.
struct TlsCredentials {
  std::string certificate_chain;
  std::string private_key;
};

struct ServerOptions {
  std::string name = "http";  // labels its log lines and metrics
  std::string address = "127.0.0.1";
  int port = 0;  // 0 picks a free one
  std::optional<TlsCredentials> tls;
  // A proxy is in front, so the client is the last address of X-Forwarded-For.
  bool behind_proxy = false;
  std::size_t max_body_bytes = std::size_t{1536} * 1024;
  // If set, may word the refusal of a request that is too large. `head` has no body or query.
  std::function<std::optional<Response>(const Request& head, const Error& error)> answer_oversized;
  int max_json_depth = kDefaultJsonDepth;
  int max_connections = 4096;  // further clients get 503
  // For a whole request to arrive, an idle connection to be used, or a write to be taken.
  Duration io_timeout = 30s;
  // Successful GETs are logged at debug level unless this is set.
  bool log_every_request = false;
};

// An HTTP/1.1 server. Each connection is a fiber.
class Server {
 public:
  static Result<std::unique_ptr<Server>> Start(ServerOptions options, Router router);
  virtual ~Server() = default;  // stops

  [[nodiscard]] virtual int port() const = 0;
  // For new connections. On failure the old certificate stays.
  virtual Status ReplaceTls(const TlsCredentials& credentials) = 0;
  // Stops accepting, gives requests under way `grace` to finish, then cancels their waits.
  virtual void Stop(Duration grace) = 0;
};

}  // namespace ans::http
