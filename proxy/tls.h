#pragma once
#include <memory>
#include <string>

#include "proxy/relay/channel.h"
#include "verify/tls.h"

namespace ans::proxy {

// Thread-safe.
class TlsMaker {
 public:
  // These two only prove that a peer holds its certificate's key, and a verdict judges the rest.
  // The server asks for a certificate, and also takes clients without one.
  static Result<TlsMaker> ForServer(const verify::Credentials& server);
  // `identity` may be null.
  static Result<TlsMaker> ForPeer(const verify::Credentials* identity, std::string host);
  // As a browser would judge `host`. Empty `roots` are the system's.
  static Result<TlsMaker> ForProgram(const std::string& roots, std::string host);

  Tls operator()() const;

 private:
  static Result<TlsMaker> Create(const verify::Credentials* own, std::string host);

  std::shared_ptr<SSL_CTX> context_;
  std::string host_;  // empty for a server
};

// The SHA-256 of the peer's certificate; empty if it has none.
std::string PeerFingerprint(const Channel& channel);
// Leaf first. What cannot be read is left out.
certs::Chain PeerChain(const Channel& channel);

}  // namespace ans::proxy
