#include "proxy/relay/channel.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>

#include "base/openssl.h"

namespace ans::proxy {
namespace {

using async::Io;

constexpr int kRecordBytes = 16384;
constexpr std::size_t kKeptBytes = 2048;

}  // namespace

Channel::Channel(Descriptor socket, Tls tls, std::shared_ptr<async::Event> wake)
    : socket_(std::move(socket)),
      tls_(std::move(tls)),
      wake_(std::move(wake)),
      watch_(socket_.get(), wake_) {
  if (tls_) SSL_set_fd(tls_.get(), socket_.get());
}

bool Channel::MustWait(ssize_t result, Io& needs) {
  if (tls_) {
    const int error = SSL_get_error(tls_.get(), static_cast<int>(result));
    if (error != SSL_ERROR_WANT_READ && error != SSL_ERROR_WANT_WRITE) {
      cut_ = error != SSL_ERROR_ZERO_RETURN;
      if (error == SSL_ERROR_SSL) fault_ = TakeOpenSslError();
      ERR_clear_error();
      return false;
    }
    needs = error == SSL_ERROR_WANT_READ ? Io::kRead : Io::kWrite;
  } else if (result == 0 || (errno != EAGAIN && errno != EINTR)) {
    cut_ = result != 0;
    return false;
  }
  watch_.Exhausted(needs);
  if (watch_.Ready(needs)) wake_->Set();
  return true;
}

bool Channel::Fill() {
  if (ended_ || (!buffered_ && !watch_.Ready(reading_needs_))) return false;
  std::array<char, kRecordBytes> bytes;
  // An error that other code left on this thread would be taken for ours.
  if (tls_ && ERR_peek_error() != 0) ERR_clear_error();
  const ssize_t count = tls_ ? SSL_read(tls_.get(), bytes.data(), kRecordBytes)
                             : recv(socket_.get(), bytes.data(), bytes.size(), 0);
  reading_needs_ = Io::kRead;
  buffered_ = count > 0 && tls_ && SSL_has_pending(tls_.get()) == 1;
  if (count <= 0) {
    ended_ = !MustWait(count, reading_needs_);
    return ended_;
  }
  in.append(bytes.data(), count);
  // Saves the call that would find nothing. If more has come, the watch says so at once.
  if (count < kRecordBytes) watch_.Exhausted(Io::kRead);
  return true;
}

bool Channel::Flush() {
  if (out.empty() || (!deaf_ && !watch_.Ready(writing_needs_))) return false;
  if (!deaf_) {
    if (tls_ && ERR_peek_error() != 0) ERR_clear_error();
    const ssize_t count = tls_ ? SSL_write(tls_.get(), out.data(), static_cast<int>(out.size()))
                               : send(socket_.get(), out.data(), out.size(), MSG_NOSIGNAL);
    writing_needs_ = Io::kWrite;
    if (count > 0) {
      out.erase(0, count);
      return true;
    }
    if (MustWait(count, writing_needs_)) return false;
  }
  deaf_ = true;
  out.clear();
  return true;
}

bool Channel::Await(Duration timeout, const std::function<bool()>& done) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  while (true) {
    wake_->Reset();
    if (done()) return true;
    const auto left = std::chrono::ceil<Duration>(deadline - std::chrono::steady_clock::now());
    if (left <= 0s || !wake_->WaitFor(left)) return false;
  }
}

Status Channel::Handshake(Duration timeout) {
  if (!tls_) return {};
  int result = 0;
  const bool in_time = Await(timeout, [&] {
    ERR_clear_error();
    result = SSL_do_handshake(tls_.get());
    Io needs = Io::kRead;
    return result == 1 || !MustWait(result, needs);
  });
  buffered_ = true;  // a request may have come with the last flight
  if (result == 1) return {};
  if (!in_time) return Unavailable("TLS handshake: no answer within " + FormatDuration(timeout));
  return Unavailable("TLS handshake: " + (fault_.empty() ? "the peer went away" : fault_));
}

bool Channel::FlushAll(Duration timeout) {
  const auto sent = [&] {
    while (Flush()) {
    }
    return out.empty();
  };
  return Await(timeout, sent) && !deaf_;
}

void Channel::Finish() {
  if (tls_ && !cut_) SSL_shutdown(tls_.get());
  ERR_clear_error();
  tls_.reset();
  shutdown(socket_.get(), SHUT_WR);
  Await(2s, [&] {
    in.clear();
    if (Fill()) wake_->Set();
    return ended_;
  });
}

bool Channel::Spoilt() {
  buffered_ = true;  // so that it looks, whatever the watch has heard
  Fill();
  return ended_ || deaf_ || !in.empty();
}

void Channel::Shrink() {
  if (in.capacity() > kKeptBytes) in.shrink_to_fit();
  if (out.capacity() > kKeptBytes) out.shrink_to_fit();
}

}  // namespace ans::proxy
