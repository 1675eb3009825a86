#pragma once
#include <openssl/types.h>

#include <memory>
#include <string>

#include "base/async/watch.h"
#include "base/os/file.h"

namespace ans::proxy {

using Tls = std::shared_ptr<SSL>;

// A connection, plain or TLS, that never waits: `wake` is set once it can do what it could not.
// So one fiber can serve both directions of two of them.
class Channel {
 public:
  // `tls` may be null.
  Channel(Descriptor socket, Tls tls, std::shared_ptr<async::Event> wake);

  // These return whether anything happened, which includes the end of the connection.
  bool Fill();   // adds at most one TLS record's worth to `in`
  bool Flush();  // sends some of `out`

  // These wait.
  Status Handshake(Duration timeout);
  bool FlushAll(Duration timeout);
  // Says that all was sent, and discards what still comes: closing with unread data would reset the
  // connection, and the peer might never see our answer.
  void Finish();

  // Whether the peer has closed an idle connection or sent on it, either of which spoils it.
  bool Spoilt();
  // Gives back the memory of buffers that a large message has grown.
  void Shrink();

  [[nodiscard]] bool ended() const { return ended_; }  // nothing more will arrive
  [[nodiscard]] bool cut() const { return cut_; }      // and the peer did not mean that
  [[nodiscard]] bool deaf() const { return deaf_; }    // nothing more can be sent
  [[nodiscard]] const SSL* tls() const { return tls_.get(); }
  // Why TLS failed, if it did.
  [[nodiscard]] const std::string& fault() const { return fault_; }

  std::string in;
  std::string out;

 private:
  // After a call that moved nothing: whether it may be tried again, once `needs` is ready.
  bool MustWait(ssize_t result, async::Io& needs);
  bool Await(Duration timeout, const std::function<bool()>& done);

  Descriptor socket_;
  Tls tls_;
  std::shared_ptr<async::Event> wake_;
  async::Watch watch_;
  // TLS may have to write in order to read, and the reverse.
  async::Io reading_needs_ = async::Io::kRead;
  async::Io writing_needs_ = async::Io::kWrite;
  bool buffered_ = false;  // by OpenSSL
  bool ended_ = false;
  bool cut_ = false;
  bool deaf_ = false;
  std::string fault_;
};

}  // namespace ans::proxy
