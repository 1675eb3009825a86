#include "verify/tls.h"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "base/async/fiber.h"
#include "base/http/socket.h"
#include "base/openssl.h"

namespace ans::verify {
namespace {

constexpr int kRecordBytes = 16384;

Result<Owned<SSL, SSL_free>> NewTls(const Credentials* credentials) {
  const Owned<SSL_CTX, SSL_CTX_free> context(SSL_CTX_new(TLS_method()));
  Owned<SSL, SSL_free> tls(context ? SSL_new(context.get()) : nullptr);
  if (!tls) return Internal("cannot start TLS: " + TakeOpenSslError());
  SSL_set_min_proto_version(tls.get(), TLS1_2_VERSION);
  SSL_set_cipher_list(tls.get(), "ECDHE+AESGCM:ECDHE+CHACHA20");
  // Either would let the peer's certificate be skipped or replaced.
  SSL_set_options(tls.get(), SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  SSL_set_num_tickets(tls.get(), 0);
  // The chain is judged after the handshake, where the reason can be told.
  SSL_set_verify(tls.get(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
                 [](int /*trusted*/, X509_STORE_CTX* /*context*/) { return 1; });
  SSL_set_bio(tls.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  if (credentials == nullptr) return tls;
  const certs::Chain& chain = credentials->chain;
  if (chain.empty() || SSL_use_certificate(tls.get(), chain.front().native()) != 1 ||
      SSL_use_PrivateKey(tls.get(), credentials->key.native()) != 1) {
    return Internal("our own certificate or key is unusable: " + TakeOpenSslError());
  }
  for (std::size_t i = 1; i < chain.size(); ++i) SSL_add1_chain_cert(tls.get(), chain[i].native());
  return tls;
}

}  // namespace

// OpenSSL works on memory, because its own socket writes would raise SIGPIPE in the host program.
class Connection::Session {
 public:
  Session(Descriptor fd, Owned<SSL, SSL_free> tls)
      : socket_(std::move(fd), nullptr), tls_(std::move(tls)) {}
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  ~Session() {
    SSL_shutdown(tls_.get());
    ERR_clear_error();
    socket_.ExpireIn(1s);
    Flush();
  }

  Status Handshake(Duration timeout) {
    if (ANS_TRY(In("TLS handshake", Run(timeout, SSL_do_handshake))) == 0) {
      return Unavailable("TLS handshake: the peer closed the connection");
    }
    const X509* leaf = SSL_get0_peer_certificate(tls_.get());
    if (leaf == nullptr) return Invalid("the peer presented no certificate");
    peer_chain_.push_back(ANS_TRY(certs::Certificate::FromNative(leaf)));
    const STACK_OF(X509)* rest = SSL_get_peer_cert_chain(tls_.get());
    for (int i = 0; i < sk_X509_num(rest); ++i) {
      auto link = ANS_TRY(certs::Certificate::FromNative(sk_X509_value(rest, i)));
      if (link != peer_chain_.front()) peer_chain_.push_back(std::move(link));
    }
    return {};
  }

  // Repeats `call` until it has its input. Zero if the peer closed in good order.
  template <typename Call>
  Result<int> Run(Duration timeout, const Call& call) {
    socket_.ExpireIn(timeout);
    while (true) {
      ERR_clear_error();
      const int count = call(tls_.get());
      const int need = SSL_get_error(tls_.get(), count);
      const std::string fault = need == SSL_ERROR_SSL ? TakeOpenSslError() : "";
      const bool sent = Flush();
      if (need == SSL_ERROR_ZERO_RETURN) return 0;
      if (count > 0 && sent) return count;
      if (need == SSL_ERROR_SSL) return Unavailable(fault);
      if (!sent || need != SSL_ERROR_WANT_READ || !Fill()) {
        return Unavailable("the peer went away, or was silent for " + FormatDuration(timeout));
      }
    }
  }

  [[nodiscard]] const certs::Chain& peer_chain() const { return peer_chain_; }

 private:
  bool Flush() {
    for (int count = 0;
         (count = BIO_read(SSL_get_wbio(tls_.get()), buffer_.data(), kRecordBytes)) > 0;) {
      if (!socket_.Write({buffer_.data(), static_cast<std::size_t>(count)})) return false;
    }
    return true;
  }

  bool Fill() {
    const auto count = static_cast<int>(socket_.Read(buffer_));
    return count > 0 && BIO_write(SSL_get_rbio(tls_.get()), buffer_.data(), count) == count;
  }

  http::Socket socket_;
  Owned<SSL, SSL_free> tls_;
  certs::Chain peer_chain_;
  std::array<char, kRecordBytes> buffer_{};
};

Result<Credentials> Credentials::Load(const std::filesystem::path& chain_file,
                                      const std::filesystem::path& key_file) {
  auto chain = ANS_TRY(In(chain_file.string(), certs::ParseChain(ANS_TRY(ReadFile(chain_file)))));
  auto key = ANS_TRY(In(key_file.string(), certs::PrivateKey::Parse(ANS_TRY(ReadFile(key_file)))));
  if (chain.front().public_key() != key.public_key()) {
    return Invalid(key_file.string() + " is not the key of " + chain_file.string());
  }
  return Credentials{std::move(chain), std::move(key)};
}

Result<Connection> Connection::Dial(const http::Endpoint& address, const std::string& host,
                                    const Credentials* credentials, Duration timeout) {
  auto tls = ANS_TRY(NewTls(credentials));
  SSL_set_connect_state(tls.get());
  SSL_set_tlsext_host_name(tls.get(), host.c_str());
  Descriptor socket = ANS_TRY(http::ConnectTo(address, timeout));
  auto session = std::make_unique<Session>(std::move(socket), std::move(tls));
  ANS_TRY(In(address.text(), session->Handshake(timeout)));
  return Connection(std::move(session));
}

Result<Connection> Connection::Answer(Descriptor socket, const Credentials& credentials,
                                      Duration timeout) {
  if (fcntl(socket.get(), F_SETFL, O_NONBLOCK) != 0) return SystemFailure("the client's socket");
  auto tls = ANS_TRY(NewTls(&credentials));
  SSL_set_accept_state(tls.get());
  auto session = std::make_unique<Session>(std::move(socket), std::move(tls));
  ANS_TRY(session->Handshake(timeout));
  return Connection(std::move(session));
}

Connection::Connection(std::unique_ptr<Session> session) : session_(std::move(session)) {}
Connection::Connection(Connection&&) noexcept = default;
Connection& Connection::operator=(Connection&&) noexcept = default;
Connection::~Connection() = default;

const certs::Chain& Connection::peer_chain() const { return session_->peer_chain(); }

Result<std::string> Connection::Read(Duration timeout) {
  std::string bytes(kRecordBytes, '\0');
  const auto read = [&](SSL* tls) { return SSL_read(tls, bytes.data(), kRecordBytes); };
  bytes.resize(ANS_TRY(session_->Run(timeout, read)));
  return bytes;
}

Status Connection::Write(std::string_view bytes, Duration timeout) {
  while (!bytes.empty()) {
    const auto size = static_cast<int>(bytes.substr(0, kRecordBytes).size());
    const auto write = [&](SSL* tls) { return SSL_write(tls, bytes.data(), size); };
    const int sent = ANS_TRY(session_->Run(timeout, write));
    if (sent == 0) return Unavailable("the peer closed the connection");
    bytes.remove_prefix(sent);
  }
  return {};
}

Result<Listener> Listener::On(const std::string& address, int port) {
  return Listener(ANS_TRY(http::ListenOn(address, port)));
}

int Listener::port() const { return http::LocalPort(socket_); }

Result<Descriptor> Listener::Next(Duration timeout) const {
  while (async::WaitReady(socket_.get(), async::Io::kRead, timeout)) {
    Descriptor client(accept4(socket_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (client.get() >= 0) return client;
    if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
      return SystemFailure("cannot accept a connection");
    }
  }
  return Unavailable("no client came within " + FormatDuration(timeout));
}

}  // namespace ans::verify
