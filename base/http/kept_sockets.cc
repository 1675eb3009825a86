#include "base/http/kept_sockets.h"

#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>

namespace ans::http {

KeptSockets& KeptSockets::OfThisThread() {
  thread_local KeptSockets sockets;
  return sockets;
}

void KeptSockets::Offer(int socket, const Route& route) {
  sockaddr_in6 local{};  // has its port where an IPv4 address does
  socklen_t size = sizeof local;
  if (getsockname(socket, reinterpret_cast<sockaddr*>(&local), &size) != 0 ||
      ntohs(local.sin6_port) != route.local_port) {
    return;
  }
  std::erase_if(routes_, [&](const auto& entry) { return entry.second == route; });
  routes_[socket] = route;
}

bool KeptSockets::ClosedByPeer(const Route& route) const {
  const auto found =
      std::ranges::find_if(routes_, [&](const auto& entry) { return entry.second == route; });
  if (found == routes_.end()) return false;
  pollfd state{found->first, POLLRDHUP};
  return poll(&state, 1, 0) > 0 && (state.revents & POLLRDHUP) != 0;
}

}  // namespace ans::http
