#pragma once
#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <optional>
#include "base/http/message.h"

namespace ans::http {

struct ClientOptions {
  // PEM certificates to trust instead of the system's.
  std::string trusted_roots;
  // If set, is asked about each IP address just before connecting to it, and no proxy is used.
  // A refusal is kForbidden.
  std::function<bool(std::string_view address)> allow_address;
  // If set, looks up host names instead of the system's resolver. May wait.
  std::function<Result<std::vector<std::string>>(const std::string& host)> resolve;
};

// Has libcurl sign a call as AWS asks (Signature Version 4). It signs the query as it is written,
// so the parameters must be sorted and percent-encoded.
struct AwsSigning {
  std::string region;
  std::string service;
  std::string key_id;
  std::string secret;
};

struct Call {
  std::string method = "GET";
  std::string url;  // http or https
  Headers headers;
  std::string body;
  Duration timeout = 30s;                                  // for the whole exchange; zero for none
  std::size_t max_response_bytes = std::size_t{16} << 20;  // past it: kTooLarge
  // If set, takes a 2xx body piece by piece, on the client's thread. False ends the call well.
  std::function<bool(std::string_view piece)> on_data;
  std::optional<AwsSigning> aws;
};

// Runs any number of calls at once over kept connections. Thread-safe.
class Client {
 public:
  explicit Client(ClientOptions options = {});
  ~Client();

  // Any HTTP status is a success, and redirects are not followed. No answer is kUnavailable.
  // The answer to a GET is decompressed, and `max_response_bytes` limits the result.
  // Waits as described in base/async/fiber.h.
  Result<Response> Send(const Call& call);

  // Send, for a JSON API: the parsed body of a 2xx (null if empty), otherwise ErrorOf.
  Result<Json> SendForJson(const Call& call);

 private:
  class Loop;
  std::unique_ptr<Loop> loop_;
};

}  // namespace ans::http
