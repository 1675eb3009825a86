#include "tests/api/openapi/fence.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <mutex>
#include <set>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"
#include "tests/support/testnet.h"

namespace ans::test {
namespace {

struct Gates {
  std::mutex mutex;
  std::set<std::int64_t> ports;  // empty while there is no fence
  std::atomic<int> stopped = 0;
};

Gates& TheGates() {
  static auto* const kGates = new Gates;  // sockets are used until the program's very end
  return *kGates;
}

bool MayReach(const sockaddr* address) {
  if (address == nullptr || (address->sa_family != AF_INET && address->sa_family != AF_INET6)) {
    return true;
  }
  Gates& gates = TheGates();
  const std::lock_guard lock(gates.mutex);
  const auto* v4 = reinterpret_cast<const sockaddr_in*>(address);
  if (gates.ports.empty() ||
      (address->sa_family == AF_INET && ntohl(v4->sin_addr.s_addr) == INADDR_LOOPBACK &&
       gates.ports.contains(ntohs(v4->sin_port)))) {
    return true;
  }
  ++gates.stopped;
  errno = ENETUNREACH;
  return false;
}

}  // namespace

Fence::Fence(const std::vector<int>& also) {
  const std::string lines = Must(ReadFile(Testnet::Shared().dir() / "ports"));
  Gates& gates = TheGates();
  const std::lock_guard lock(gates.mutex);
  gates.stopped = 0;
  gates.ports.insert(also.begin(), also.end());
  for (const std::string& line : Split(lines, '\n')) {
    if (const auto port = ParseInt(Split(line, '=').back())) gates.ports.insert(*port);
  }
}

Fence::~Fence() {
  const std::lock_guard lock(TheGates().mutex);
  TheGates().ports.clear();
}

int Fence::Stopped() { return TheGates().stopped; }

}  // namespace ans::test

// These take the place of the C library's, for libcurl and libunbound too.
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" int connect(int fd, const sockaddr* address, socklen_t length) {
  if (!ans::test::MayReach(address)) return -1;
  return static_cast<int>(syscall(SYS_connect, fd, address, length));
}

extern "C" ssize_t sendto(int fd, const void* data, size_t size, int flags, const sockaddr* address,
                          socklen_t length) {
  if (!ans::test::MayReach(address)) return -1;
  return syscall(SYS_sendto, fd, data, size, flags, address, length);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
