#pragma once
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <atomic>
#include <list>
#include <thread>

#include "base/http/socket.h"
#include "tests/support/expect.h"

namespace ans::test {

// Passes TCP connections on to a loopback port, and can cut one in place of an answer.
class Relay {
 public:
  explicit Relay(int to_port) : to_port_(to_port) {}

  [[nodiscard]] int port() const { return http::LocalPort(listener_); }
  // The next bytes from the server are dropped, and their connection is closed.
  void CutNextAnswer() { cut_ = true; }

 private:
  static constexpr int kLookEveryMs = 20;

  void Accept(const std::stop_token& stop) {
    std::list<std::jthread> connections;
    while (!stop.stop_requested()) {
      pollfd waiting{listener_.get(), POLLIN};
      if (poll(&waiting, 1, kLookEveryMs) <= 0) continue;
      connections.emplace_back(
          [this](const std::stop_token& ended, Descriptor client) { Pass(ended, client); },
          Descriptor(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)));
    }
  }

  void Pass(const std::stop_token& stop, const Descriptor& client) {
    const Descriptor server(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const sockaddr_in address{AF_INET, htons(to_port_), {htonl(INADDR_LOOPBACK)}};
    if (connect(server.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
      return;
    }
    std::array<char, 16384> bytes{};
    std::array<pollfd, 2> ends{{{client.get(), POLLIN}, {server.get(), POLLIN}}};
    while (!stop.stop_requested()) {
      if (poll(ends.data(), ends.size(), kLookEveryMs) <= 0) continue;
      const std::size_t from = ends[0].revents != 0 ? 0 : 1;
      const ssize_t size = recv(ends.at(from).fd, bytes.data(), bytes.size(), 0);
      if (size <= 0 || (from == 1 && cut_.exchange(false))) return;
      if (send(ends.at(1 - from).fd, bytes.data(), size, MSG_NOSIGNAL) != size) return;
    }
  }

  const std::uint16_t to_port_;
  const Descriptor listener_ = Must(http::ListenOn("127.0.0.1", 0));
  std::atomic<bool> cut_ = false;
  std::jthread thread_{[this](const std::stop_token& stop) { Accept(stop); }};
};

}  // namespace ans::test
