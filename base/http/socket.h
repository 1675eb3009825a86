#pragma once
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/async/fiber.h"
#include "base/http/address.h"
#include "base/http/server.h"
#include "base/os/file.h"

struct ssl_st;
struct ssl_ctx_st;

// The server's sockets, plain or TLS. They wait as described in base/async/fiber.h.
namespace ans::http {

using TlsContext = std::shared_ptr<ssl_ctx_st>;
Result<TlsContext> NewTlsContext(const TlsCredentials& credentials);

Result<Descriptor> ListenOn(const std::string& address, int port);
// Gives each client's socket, which does not block, and its IP address to `admit`.
void AcceptUntilCancelled(const Descriptor& listener,
                          const std::function<void(Descriptor, const std::string&)>& admit);
// A socket that does not block.
Result<Descriptor> ConnectTo(const Endpoint& address, Duration timeout);
int LocalPort(const Descriptor& socket);
// The IP address of a `sockaddr`.
std::string AddressText(const void* address);

class Socket {
 public:
  // With a context, the handshake happens during the first read.
  Socket(Descriptor fd, const TlsContext& tls);

  // Reads and writes fail once `timeout` has passed from now.
  void ExpireIn(Duration timeout);
  // Zero when the peer has gone or time is up.
  std::size_t Read(std::span<char> buffer);
  bool Write(std::string_view bytes);
  // Says that nothing more will be written, and discards what the peer still sends. Closing with
  // unread data would reset the connection, and the peer might never see our answer.
  void Finish();

  [[nodiscard]] int fd() const { return fd_.get(); }

 private:
  template <typename Call>
  std::size_t Transfer(async::Io direction, const Call& call);

  Descriptor fd_;
  std::shared_ptr<ssl_st> tls_;
  std::chrono::steady_clock::time_point deadline_;
};

}  // namespace ans::http
