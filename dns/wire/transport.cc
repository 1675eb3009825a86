#include <netdb.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <chrono>

#include "base/async/breaker.h"
#include "base/async/fiber.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "dns/wire/data.h"
#include "dns/wire/ldns.h"
#include "dns/wire/message.h"

namespace ans::dns::wire {
namespace {

constexpr std::size_t kHeaderBytes = 12;
constexpr std::uint16_t kDatagramBytes = 1232;  // crosses any path unfragmented

// A call's outcome: a count, or minus errno.
ssize_t OrError(ssize_t count) { return count < 0 ? -errno : count; }

Failure SocketFailure(ssize_t outcome) {
  if (outcome == 0) return Unavailable("it closed the connection");
  return Unavailable(std::generic_category().message(static_cast<int>(-outcome)));
}

class Connection {
 public:
  static Result<Connection> Open(const http::Endpoint& server, int kind, Duration timeout) {
    const addrinfo hints{.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = kind};
    addrinfo* raw = nullptr;
    if (getaddrinfo(server.address.c_str(), std::to_string(server.port).c_str(), &hints, &raw) !=
        0) {
      return Invalid("it is not an IP address");
    }
    const Owned<addrinfo, freeaddrinfo> address(raw);
    Descriptor fd(socket(raw->ai_family, kind | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (fd.get() < 0) return SystemFailure("cannot open a socket");
    const ssize_t outcome = OrError(connect(fd.get(), raw->ai_addr, raw->ai_addrlen));
    if (outcome < 0 && outcome != -EINPROGRESS) return SocketFailure(outcome);
    return Connection(std::move(fd), timeout);
  }

  [[nodiscard]] Duration left() const {
    return std::chrono::duration_cast<Duration>(deadline_ - std::chrono::steady_clock::now());
  }

  [[nodiscard]] Status Send(std::string_view bytes) const {
    while (!bytes.empty()) {
      const ssize_t sent = OrError(send(fd_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL));
      if (sent > 0) {
        bytes.remove_prefix(sent);
      } else if (sent != -EAGAIN) {
        return SocketFailure(sent);
      } else if (!Wait(async::Io::kWrite, left())) {
        return TimedOut();
      }
    }
    return {};
  }

  // At most `limit` bytes; none if `patience` runs out first.
  [[nodiscard]] Result<std::string> Receive(std::size_t limit, Duration patience) const {
    std::string bytes(limit, '\0');
    while (true) {
      if (left() <= 0s || async::Cancelled()) return TimedOut();
      const ssize_t count = OrError(recv(fd_.get(), bytes.data(), limit, 0));
      if (count > 0) return bytes.substr(0, count);
      if (count != -EAGAIN) return SocketFailure(count);
      if (!Wait(async::Io::kRead, patience)) return std::string();
    }
  }

  [[nodiscard]] Result<std::string> ReceiveExactly(std::size_t count) const {
    std::string bytes;
    while (bytes.size() < count) bytes += ANS_TRY(Receive(count - bytes.size(), left()));
    return bytes;
  }

 private:
  Connection(Descriptor fd, Duration timeout)
      : fd_(std::move(fd)), deadline_(std::chrono::steady_clock::now() + timeout) {}

  static Failure TimedOut() { return Unavailable("it did not answer in time"); }

  [[nodiscard]] bool Wait(async::Io io, Duration patience) const {
    return left() > 0s && async::WaitReady(fd_.get(), io, std::min(patience, left()));
  }

  Descriptor fd_;
  std::chrono::steady_clock::time_point deadline_;
};

// Whether `reply` has the id and the question of `request`. An error may leave the question out.
bool Answers(std::string_view reply, std::string_view request) {
  if (reply.size() < kHeaderBytes || reply.substr(0, 2) != request.substr(0, 2)) return false;
  if (LDNS_QR_WIRE(Octets(reply)) == 0) return false;
  if (LDNS_QDCOUNT(Octets(reply)) == 0) {
    const int rcode = LDNS_RCODE_WIRE(Octets(reply));
    return rcode != kNoError && rcode != kNameError;
  }
  const std::size_t length = request.find('\0', kHeaderBytes) + 5 - kHeaderBytes;
  return EqualsIgnoreCase(reply.substr(kHeaderBytes, length), request.substr(kHeaderBytes, length));
}

Result<std::string> OverTcp(const http::Endpoint& server, std::string_view request,
                            Duration timeout) {
  const Connection connection = ANS_TRY(Connection::Open(server, SOCK_STREAM, timeout));
  ANS_TRY(connection.Send(Uint16(request.size()) + std::string(request)));
  const std::string length = ANS_TRY(connection.ReceiveExactly(2));
  std::string reply = ANS_TRY(connection.ReceiveExactly(ldns_read_uint16(length.data())));
  if (!Answers(reply, request)) return Unavailable("it answered another question");
  return reply;
}

Result<std::string> OverUdp(const http::Endpoint& server, std::string_view request,
                            Duration timeout) {
  const Connection connection = ANS_TRY(Connection::Open(server, SOCK_DGRAM, timeout));
  for (Duration patience = 250ms;; patience *= 2) {
    ANS_TRY(connection.Send(request));
    std::string reply;
    do {  // NOLINT(cppcoreguidelines-avoid-do-while): a stray datagram is no reason to resend
      reply = ANS_TRY(connection.Receive(4096, patience));
    } while (!reply.empty() && !Answers(reply, request));
    if (reply.empty()) continue;
    if (LDNS_TC_WIRE(Octets(reply)) != 0) return OverTcp(server, request, connection.left());
    return reply;
  }
}

}  // namespace

Result<Message> Query(const http::Endpoint& server, const std::string& name, Type type,
                      bool recurse, Duration timeout) {
  const Packet packet = ANS_TRY(NewPacket(name, static_cast<ldns_rr_type>(type)));
  ldns_pkt_set_rd(packet.get(), recurse);
  // Whether a zone's signatures hold is for Resolver to say; its servers must be found either way.
  ldns_pkt_set_cd(packet.get(), recurse);
  ldns_pkt_set_edns_udp_size(packet.get(), kDatagramBytes);
  const std::string request = ANS_TRY(Serialize(packet));
  // A resolver is silent about the zones whose servers are, and still answers about the others.
  std::string peer = server.text();
  if (const auto labels = Split(name, '.'); recurse && labels.size() > 2) {
    peer += " on " + Join({labels.end() - 3, labels.end()}, ".");
  }
  static auto* const kBreaker = new async::Breaker;
  const std::string reply = ANS_TRY(
      kBreaker->Pass(peer, [&] { return In(server.text(), OverUdp(server, request, timeout)); }));
  Message message = ANS_TRY(In(server.text(), ParseMessage(reply)));
  // With a CNAME, the rcode is about its target, which need not be this server's concern.
  const bool aliased = !recurse && !message.Find(name, Type::kCname).empty();
  if (aliased) message.rcode = kNoError;
  if (message.rcode != kNoError && message.rcode != kNameError) {
    return Unavailable(server.text() + ": it answered " + RcodeName(message.rcode));
  }
  return message;
}

Result<std::string> ExchangeOverTcp(const http::Endpoint& server, std::string_view request,
                                    Duration timeout) {
  return In(server.text(), OverTcp(server, request, timeout));
}

bool HasRouteTo(const std::string& address) {
  return Connection::Open({address, 53}, SOCK_DGRAM, 0s).has_value();
}

Result<std::vector<http::Endpoint>> ResolversOr(const std::vector<http::Endpoint>& configured) {
  if (!configured.empty()) return configured;
  std::vector<http::Endpoint> resolvers;
  for (const auto& line : Split(ReadFile("/etc/resolv.conf").value_or(""), '\n')) {
    std::string_view rest = line;
    std::vector<std::string_view> words;
    if (TakeEntry(rest, words) && words.size() >= 2 && words[0] == "nameserver" &&
        http::IsIpAddress(words[1])) {
      resolvers.push_back({std::string(words[1]), 53});
    }
  }
  if (resolvers.empty()) return Unavailable("no resolver is configured, nor in /etc/resolv.conf");
  return resolvers;
}

}  // namespace ans::dns::wire
