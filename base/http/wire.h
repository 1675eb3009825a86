#pragma once
#include <atomic>
#include <memory>
#include <optional>

#include "base/http/message.h"
#include "base/http/server.h"
#include "base/http/socket.h"

namespace ans::http {

// Bounds the memory that all the connections of a listener hold in large bodies. Thread-safe.
class Budget {
 public:
  explicit Budget(std::size_t bytes) : bytes_(bytes) {}

  // What one body holds of it, until this is dropped.
  class Share {
   public:
    explicit Share(Budget& budget) : budget_(budget) {}
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;
    ~Share() { budget_.used_ -= bytes_; }

    // Fails (OVERLOADED) if there is no room. There always is for a small body, or the only one.
    Status GrowTo(std::size_t body_bytes);

   private:
    Budget& budget_;
    std::size_t bytes_ = 0;
  };

 private:
  std::size_t bytes_;
  std::atomic<std::size_t> used_ = 0;
};

// HTTP/1.1 messages on one connection, read by Boost.Beast.
class Wire {
 public:
  Wire(Socket& socket, const ServerOptions& options);
  ~Wire();

  // Waits for the first byte of a request. False if the client leaves or stays idle.
  bool Await();
  // After a failure, answer it and close. The body is charged to `share` as it arrives, so that
  // merely announcing one takes no room from others.
  Result<Request> Read(Budget::Share& share);
  // The answer to a failure of Read.
  [[nodiscard]] Response Refusal(const Error& error) const;
  // Returns whether the connection can take another request.
  bool Write(const Response& response, bool keep_open);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ans::http
