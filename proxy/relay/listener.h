#pragma once
#include <atomic>
#include <functional>
#include <memory>
#include <string>

#include "base/http/address.h"
#include "proxy/relay/channel.h"
#include "proxy/relay/reader.h"

namespace ans::proxy {

// One connection to a listener.
struct Client {
  std::shared_ptr<async::Event> wake;
  Channel channel;
  std::string address;
};

// How a request ended.
struct Served {
  int status = 0;  // of the answer; zero if it is for the listener to send `error`
  std::optional<Error> error;
  bool keep_open = false;
  std::string caller;  // for the log
};

// Serves the requests of one connection, whose body is still to be read.
using Handler = std::function<Served(Reader& request)>;

struct ListenerOptions {
  std::string name;              // labels its log lines and metrics
  std::function<Tls()> new_tls;  // if it serves TLS
  std::function<Handler(Client&)> new_handler;
  int max_connections = 4096;
};

// Reads requests, each connection on a fiber, and words, logs and counts every refusal.
class Listener {
 public:
  static Result<std::unique_ptr<Listener>> Open(const http::Endpoint& address);
  explicit Listener(Descriptor socket) : socket_(std::move(socket)) {}
  ~Listener() { Stop(0s); }

  [[nodiscard]] int port() const;
  void Start(ListenerOptions options);
  // Stops accepting, and gives the requests under way `grace` to finish.
  void Stop(Duration grace);

 private:
  void Admit(Descriptor socket, const std::string& address);
  void Converse(Client& client, bool full);
  // False if the connection ends in good order before a request.
  Result<bool> AwaitHead(Client& client, Reader& request, Duration patience);
  void Record(const Client& client, const Head& request, const Served& served) const;

  Descriptor socket_;
  ListenerOptions options_;
  std::atomic<int> open_ = 0;
  std::atomic<bool> stopping_ = false;
  async::Group connections_;
  async::Group acceptor_;
};

}  // namespace ans::proxy
