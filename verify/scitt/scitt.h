#pragma once
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "tlog/proof/head.h"
#include "tlog/proof/keys.h"
#include "tlog/proof/merkle.h"
#include "verify/entry.h"

namespace ans::certs {
class Certificate;
}

// The two COSE objects with which an agent proves itself offline. It sends them in base64, as the
// headers X-SCITT-Receipt and X-ANS-Status-Token; the functions here take the raw bytes.
namespace ans::verify {

inline constexpr const char* kReceiptType = "application/scitt-receipt+cose";
inline constexpr const char* kStatusTokenType = "application/ans-status-token+cbor";

// The log's word that it has sealed an entry. It says nothing of what has happened since.
struct Receipt {
  SealedEntry entry;
  std::int64_t leaf_index = 0;
  // The path leads to this root, but the signature does not cover it: compare it with a tree head.
  std::int64_t tree_size = 0;
  std::string root_hash;
  std::string producer_key_id;

  static Result<Receipt> Verify(std::string_view cose, const tlog::KeySet& keys);
  static Result<std::string> Sign(const std::string& leaf, std::int64_t leaf_index,
                                  const tlog::Path& hashes, const tlog::TreeHead& head,
                                  const tlog::SigningKey& key, Time now);
};

// The log's short-lived word on an agent's standing.
struct StatusToken {
  struct Listed {
    std::string fingerprint;  // 32 raw bytes
    std::string type;
  };

  std::string agent_id;
  std::string status;  // ACTIVE, WARNING or DEPRECATED
  std::string short_name;
  Time issued_at;
  Time expires_at;
  std::vector<Listed> identity_certificates;
  std::vector<Listed> server_certificates;
  std::map<std::string, std::string> metadata_hashes;
  // Those that signed earlier entries of this agent, whose receipts are therefore void.
  std::vector<std::string> compromised_producer_keys;

  // Refuses one that has expired, or has any other status.
  static Result<StatusToken> Verify(std::string_view cose, const tlog::KeySet& keys, Time now);
  Result<std::string> Sign(const tlog::SigningKey& key) const;
};

struct ProvenPeer {
  Receipt receipt;
  StatusToken token;
};

// Each checks both objects, that they are about one agent of the log's own registrar, and that both
// list `certificate`. That the peer holds its key is for the caller's TLS handshake to show.
Result<ProvenPeer> VerifyScittClient(std::string_view receipt, std::string_view token,
                                     const certs::Certificate& certificate,
                                     const tlog::KeySet& keys, Time now);
// `host` is the one that the caller meant to reach.
Result<ProvenPeer> VerifyScittServer(std::string_view receipt, std::string_view token,
                                     const certs::Certificate& certificate, const dns::Name& host,
                                     const tlog::KeySet& keys, Time now);

}  // namespace ans::verify
