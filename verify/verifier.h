// `verify` is what a relying party checks before it trusts an agent. It needs no database.
//   tier   how much is asked: bronze (certificates and log), silver (and DANE), gold (and the
//          owner's own record, and the key of first use)
//   badge  the log's signed, short-lived word on an agent, with the proof of its newest entry
//   pin    a registrar's log key, which the relying party got from a source that it trusts
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/http/address.h"
#include "base/os/file.h"
#include "base/result.h"
#include "certs/chain.h"
#include "verify/options.h"
#include "verify/report.h"
#include "verify/scitt/scitt.h"
#include "verify/tls.h"

namespace ans::verify {

struct Target {
  std::string host;
  std::uint16_t port = 443;  // also names the TLSA record
  // Empty: the best live version that sealed the presented certificate.
  std::string version;
  // Where to connect instead of the host's own address and `port`.
  std::optional<http::Endpoint> address;
};

// At gold, what becomes of a key that is not the one kept, if every other check passes.
enum class NewKey : std::uint8_t { kRefuse, kAccept };

struct Peer {
  Report report;
  std::optional<Connection> connection;  // there if and only if the report is verified
};

// Checks agents at the tier of its options. Cheap to copy and thread-safe. Whatever goes wrong
// in a check is told in the report, which then is not verified.
class Verifier {
 public:
  // `clock` must outlive it.
  static Result<Verifier> Create(Options options, const Clock& clock = SystemClock());

  // Connects to see the server's certificate, and sends nothing.
  [[nodiscard]] Report CheckServer(const Target& target, NewKey new_key = NewKey::kRefuse) const;

  // For TLS of your own: its handshake must have proved that the peer holds the key of `chain`,
  // which is leaf first.
  [[nodiscard]] Report CheckServer(const Target& target, const certs::Chain& chain,
                                   NewKey new_key = NewKey::kRefuse) const;
  [[nodiscard]] Report CheckIdentity(const certs::Chain& chain,
                                     NewKey new_key = NewKey::kRefuse) const;

  // Only what the registrar says of a peer now, and of its certificate. That is quick, and the peer
  // cannot slow it down, so it tells soon when a verified peer has ended. It verifies nobody.
  [[nodiscard]] Report CheckStanding(const certs::Chain& identity) const;
  [[nodiscard]] Report CheckStanding(const SealedEntry& agent,
                                     const certs::Certificate& server) const;

  // VerifyScittClient, with the keys of whichever pinned registrar signed.
  Result<ProvenPeer> CheckScittClient(std::string_view receipt, std::string_view token,
                                      const certs::Certificate& certificate) const;

  // A host's addresses, from the resolvers of the options.
  Result<std::vector<std::string>> Addresses(const std::string& host) const;

  // Mutual TLS. A client presents its identity certificate, and a server its server certificate.
  [[nodiscard]] Peer Connect(const Target& target, const Credentials& identity) const;
  [[nodiscard]] Peer Accept(Descriptor socket, const Credentials& server) const;

  struct State;

 private:
  explicit Verifier(std::shared_ptr<State> state) : state_(std::move(state)) {}
  std::shared_ptr<State> state_;
};

}  // namespace ans::verify
