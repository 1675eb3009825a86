#pragma once
#include <chrono>
#include <functional>
#include <memory>

#include "base/http/url.h"
#include "proxy/relay/exchange.h"
#include "proxy/relay/listener.h"

namespace ans::proxy {

// What a handler decides about a request that it lets through.
struct Passage {
  bool websocket = false;
  Spool* body = nullptr;
  std::function<Status()> permitted;  // as in Exchange
  std::function<void(std::string&)> edit_body;
};

// The server behind a proxy, for one client's connection. It keeps one connection to it.
class Upstream {
 public:
  struct Options {
    http::Url url;
    // Makes a connection that is ready for a request.
    std::function<Result<std::unique_ptr<Channel>>(const std::shared_ptr<async::Event>&)> dial;
    // Less than the server keeps an idle connection, so that it does not close one as we send.
    Duration keep_for = 1s;
    Duration look_every = 1s;
  };

  Upstream(Client& client, Options options) : client_(client), options_(std::move(options)) {}

  // Gives the request the server's Host and the path of its URL, and removes the hop's headers.
  Status Address(Head& request) const;
  Status Connect(const Head& request);
  void Disconnect() { server_.reset(); }
  // After Address. Connects if need be.
  Served Pass(Reader& request, const Passage& passage);

 private:
  void Relocate(Head& response) const;

  Client& client_;
  Options options_;
  std::unique_ptr<Channel> server_;
  bool used_ = false;
  std::chrono::steady_clock::time_point last_use_;
};

// A connection to the first of `addresses` that takes it. `new_tls` may be empty.
Result<std::unique_ptr<Channel>> Dial(const std::vector<http::Endpoint>& addresses,
                                      const std::function<Tls()>& new_tls,
                                      const std::shared_ptr<async::Event>& wake);

}  // namespace ans::proxy
