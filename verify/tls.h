#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/http/address.h"
#include "base/os/file.h"
#include "base/result.h"
#include "certs/chain.h"
#include "certs/signer.h"

// TLS that proves only that the peer holds its certificate's key. A Verifier judges the rest.
// Waiting blocks the calling thread, or parks a fiber. Nothing here raises SIGPIPE.
namespace ans::verify {

struct Credentials {
  certs::Chain chain;
  certs::PrivateKey key;

  static Result<Credentials> Load(const std::filesystem::path& chain_file,
                                  const std::filesystem::path& key_file);
};

// For one thread at a time.
class Connection {
 public:
  // `credentials` may be null.
  static Result<Connection> Dial(const http::Endpoint& address, const std::string& host,
                                 const Credentials* credentials, Duration timeout);
  // Demands a certificate of the client.
  static Result<Connection> Answer(Descriptor socket, const Credentials& credentials,
                                   Duration timeout);
  Connection(Connection&&) noexcept;
  Connection& operator=(Connection&&) noexcept;
  ~Connection();

  // As presented, leaf first.
  [[nodiscard]] const certs::Chain& peer_chain() const;

  // The next bytes to arrive; none once the peer has closed the connection in good order.
  Result<std::string> Read(Duration timeout = 30s);
  Status Write(std::string_view bytes, Duration timeout = 30s);

 private:
  class Session;
  explicit Connection(std::unique_ptr<Session> session);
  std::unique_ptr<Session> session_;
};

class Listener {
 public:
  // Port 0 picks a free one.
  static Result<Listener> On(const std::string& address, int port);

  [[nodiscard]] int port() const;
  // The next client's socket, for Verifier::Accept.
  Result<Descriptor> Next(Duration timeout = 24h) const;

 private:
  explicit Listener(Descriptor socket) : socket_(std::move(socket)) {}
  Descriptor socket_;
};

}  // namespace ans::verify
