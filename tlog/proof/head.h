#pragma once
#include <cstdint>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/json/json.h"

namespace ans::tlog {

class KeySet;

// The state of the log after one batch, which holds the leaves from `previous_size` on.
struct TreeHead {
  std::string origin;
  std::int64_t batch_id = 0;  // 0 is the empty tree's
  std::int64_t tree_size = 0;
  std::string root_hash;
  std::int64_t tree_version = 1;  // names the log key
  Time timestamp;                 // JSON keeps whole seconds
  std::int64_t previous_size = 0;
  std::string previous_root_hash;  // empty for the empty tree
  std::string signature;           // detached JWS over the JCS of Data()

  [[nodiscard]] Json Data() const;
  // {"data": ..., "signature": ...}
  [[nodiscard]] Json ToJson() const;

  // Reads ToJson(), checking that the log key of the head's tree_version signed it.
  static Result<TreeHead> Verify(const Json& json, const KeySet& keys);
  // The same without that check, for a head that we saved ourselves.
  static Result<TreeHead> Parse(const Json& json);

  // What the other three signatures of a head cover.
  [[nodiscard]] std::string RootSignedBytes() const;  // the JCS of the root_hash string
  [[nodiscard]] std::string NoteBody() const;         // C2SP tlog-checkpoint
  [[nodiscard]] std::string CtSignedBytes() const;    // RFC 6962, section 3.5
};

// A C2SP signed note with one signature, which is ECDSA in DER. `kid` is in hex.
std::string FormatNote(const TreeHead& head, std::string_view kid, std::string_view signature);

struct Checkpoint {
  std::int64_t tree_size = 0;
  std::string root_hash;
};

// Needs a good signature by one of the log's keys, and ignores other signers.
Result<Checkpoint> VerifyNote(std::string_view note, const KeySet& keys);

}  // namespace ans::tlog
