#pragma once
#include <map>
#include <string>

namespace ans::http {

// Finds the socket of a connection that libcurl is about to use, of which it tells only the ends.
class KeptSockets {
 public:
  struct Route {
    int local_port = 0;
    std::string peer;
    int peer_port = 0;
    bool operator==(const Route&) const = default;
  };

  // Each client drives its connections from one thread of its own.
  static KeptSockets& OfThisThread();

  // `socket` was opened in an attempt to connect, which ended with `route`.
  void Offer(int socket, const Route& route);
  [[nodiscard]] bool ClosedByPeer(const Route& route) const;

 private:
  std::map<int, Route> routes_;  // closed sockets stay until their number or route is used again
};

}  // namespace ans::http
