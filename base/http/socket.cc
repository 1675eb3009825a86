#include "base/http/socket.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>

#include "base/http/address.h"
#include "base/openssl.h"
#include "base/telemetry/log.h"

namespace ans::http {
namespace {

Owned<BIO, BIO_free> Reader(const std::string& text) {
  return Owned<BIO, BIO_free>(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
}

void Enable(const Descriptor& socket, int level, int option) {
  const int on = 1;
  setsockopt(socket.get(), level, option, &on, sizeof on);
}

}  // namespace

Result<TlsContext> NewTlsContext(const TlsCredentials& credentials) {
  TlsContext context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(context.get(), "ECDHE+AESGCM:ECDHE+CHACHA20");
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_RELEASE_BUFFERS);

  const auto chain = Reader(credentials.certificate_chain);
  const auto next = [&] {
    return Owned<X509, X509_free>(PEM_read_bio_X509(chain.get(), nullptr, nullptr, nullptr));
  };
  const auto leaf = next();
  if (!leaf || SSL_CTX_use_certificate(context.get(), leaf.get()) != 1) {
    return Invalid("the TLS certificate is unusable: " + TakeOpenSslError());
  }
  while (const auto issuer = next()) SSL_CTX_add1_chain_cert(context.get(), issuer.get());

  std::string no_password;  // or OpenSSL would ask at the terminal
  const Owned<EVP_PKEY, EVP_PKEY_free> key(PEM_read_bio_PrivateKey(
      Reader(credentials.private_key).get(), nullptr, nullptr, no_password.data()));
  if (!key || SSL_CTX_use_PrivateKey(context.get(), key.get()) != 1 ||
      SSL_CTX_check_private_key(context.get()) != 1) {
    return Invalid("the TLS key is unreadable or not the certificate's: " + TakeOpenSslError());
  }
  ERR_clear_error();
  return context;
}

Result<Descriptor> ListenOn(const std::string& address, int port) {
  const std::string failure = "cannot listen on " + Endpoint{address, port}.text();
  const addrinfo hints{.ai_flags = AI_NUMERICHOST | AI_PASSIVE, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (getaddrinfo(address.c_str(), std::to_string(port).c_str(), &hints, &found) != 0) {
    return Invalid(failure + ": not an IP address");
  }
  const Owned<addrinfo, freeaddrinfo> local(found);
  Descriptor listener(socket(local->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  Enable(listener, SOL_SOCKET, SO_REUSEADDR);
  Enable(listener, IPPROTO_TCP, TCP_NODELAY);  // accepted sockets inherit these
  Enable(listener, SOL_SOCKET, SO_KEEPALIVE);
  if (bind(listener.get(), local->ai_addr, local->ai_addrlen) != 0 ||
      listen(listener.get(), SOMAXCONN) != 0) {
    return SystemFailure(failure);
  }
  return listener;
}

void AcceptUntilCancelled(const Descriptor& listener,
                          const std::function<void(Descriptor, const std::string&)>& admit) {
  while (!async::Cancelled()) {
    sockaddr_storage peer{};
    socklen_t length = sizeof peer;
    const int fd = accept4(listener.get(), reinterpret_cast<sockaddr*>(&peer), &length,
                           SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
      admit(Descriptor(fd), AddressText(&peer));
    } else if (errno == EAGAIN) {
      async::WaitReady(listener.get(), async::Io::kRead, 1h);
    } else if (errno != ECONNABORTED) {
      log::Warn(SystemFailure("cannot accept a connection").error().message);
      async::Sleep(100ms);
    }
  }
}

Result<Descriptor> ConnectTo(const Endpoint& address, Duration timeout) {
  const std::string failure = "cannot connect to " + address.text();
  const addrinfo hints{.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(address.port);
  if (getaddrinfo(address.address.c_str(), port.c_str(), &hints, &found) != 0) {
    return Invalid(failure + ": not an IP address");
  }
  const Owned<addrinfo, freeaddrinfo> remote(found);
  Descriptor fd(socket(remote->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  Enable(fd, IPPROTO_TCP, TCP_NODELAY);
  Enable(fd, SOL_SOCKET, SO_KEEPALIVE);
  if (connect(fd.get(), remote->ai_addr, remote->ai_addrlen) != 0 && errno != EINPROGRESS) {
    return SystemFailure(failure);
  }
  if (!async::WaitReady(fd.get(), async::Io::kWrite, timeout)) {
    return Unavailable(failure + ": no answer within " + FormatDuration(timeout));
  }
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(fd.get(), SOL_SOCKET, SO_ERROR, &error, &size);
  if (error == 0) return fd;
  errno = error;
  return SystemFailure(failure);
}

int LocalPort(const Descriptor& socket) {
  sockaddr_in6 address{};  // both families keep the port at the same offset
  socklen_t length = sizeof address;
  getsockname(socket.get(), reinterpret_cast<sockaddr*>(&address), &length);
  return ntohs(address.sin6_port);
}

std::string AddressText(const void* address) {
  const auto* generic = static_cast<const sockaddr*>(address);
  std::array<char, NI_MAXHOST> text{};
  getnameinfo(generic, generic->sa_family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6),
              text.data(), text.size(), nullptr, 0, NI_NUMERICHOST);
  return text.data();
}

Socket::Socket(Descriptor fd, const TlsContext& tls) : fd_(std::move(fd)) {
  if (!tls) return;
  tls_ = {SSL_new(tls.get()), SSL_free};
  SSL_set_fd(tls_.get(), fd_.get());
  SSL_set_accept_state(tls_.get());
}

void Socket::ExpireIn(Duration timeout) { deadline_ = std::chrono::steady_clock::now() + timeout; }

template <typename Call>
std::size_t Socket::Transfer(async::Io direction, const Call& call) {
  while (true) {
    const auto left = std::chrono::ceil<Duration>(deadline_ - std::chrono::steady_clock::now());
    if (left <= 0s) return 0;
    if (tls_) ERR_clear_error();
    const ssize_t count = call();
    if (count > 0) return count;
    if (tls_) {
      const int need = SSL_get_error(tls_.get(), static_cast<int>(count));
      ERR_clear_error();
      if (need != SSL_ERROR_WANT_READ && need != SSL_ERROR_WANT_WRITE) return 0;
      direction = need == SSL_ERROR_WANT_READ ? async::Io::kRead : async::Io::kWrite;
    } else if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
      return 0;
    }
    if (!async::WaitReady(fd(), direction, left)) return 0;
  }
}

std::size_t Socket::Read(std::span<char> buffer) {
  return Transfer(async::Io::kRead, [&]() -> ssize_t {
    return tls_ ? SSL_read(tls_.get(), buffer.data(), static_cast<int>(buffer.size()))
                : recv(fd(), buffer.data(), buffer.size(), 0);
  });
}

bool Socket::Write(std::string_view bytes) {
  while (!bytes.empty()) {
    const std::size_t sent = Transfer(async::Io::kWrite, [&]() -> ssize_t {
      return tls_ ? SSL_write(tls_.get(), bytes.data(), static_cast<int>(bytes.size()))
                  : send(fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    });
    if (sent == 0) return false;
    bytes.remove_prefix(sent);
  }
  return true;
}

void Socket::Finish() {
  if (tls_) SSL_shutdown(tls_.get());
  ERR_clear_error();
  tls_.reset();
  shutdown(fd(), SHUT_WR);
  ExpireIn(1s);
  std::array<char, 16384> discarded{};
  while (Read(discarded) > 0) {
  }
}

}  // namespace ans::http
