#pragma once
#include <memory>
#include <optional>

#include "base/http/message.h"
#include "base/http/server.h"
#include "base/http/socket.h"

namespace ans::http {

// HTTP/1.1 messages on one connection: the only door to Boost.Beast.
class Wire {
 public:
  Wire(Socket& socket, const ServerOptions& options);
  ~Wire();

  // Waits for the first byte of a request. False if the client leaves or stays idle.
  bool Await();
  // After a failure, answer it and close.
  Result<Request> Read();
  // The answer to a failure of Read.
  [[nodiscard]] Response Refusal(const Error& error) const;
  // Returns whether the connection can take another request.
  bool Write(const Response& response, bool keep_open);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ans::http
