#pragma once
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tlog/proof/head.h"
#include "tlog/proof/keys.h"
#include "tlog/proof/merkle.h"

// What is read from the log.
namespace ans::tlog {

// A tree head with all its signatures, each made once.
struct Head : TreeHead {
  std::string root_signature;  // detached JWS over RootSignedBytes()
  std::string kid;
  std::string note_signature;  // ECDSA in DER, over NoteBody()
  std::string ct_signature;    // ECDSA in DER, over CtSignedBytes()

  [[nodiscard]] std::string Note() const { return FormatNote(*this, kid, note_signature); }
};
using HeadPtr = std::shared_ptr<const Head>;

struct Entry {
  std::int64_t sequence_number = 0;
  std::string leaf;  // the sealed bytes: see Envelope::Parse
  std::string leaf_hash;
  std::string log_id;
  std::string producer_key_id;
  bool producer_key_revoked = false;
  // The entry is then void: a thief may have signed it.
  bool producer_key_compromised = false;
};

// An entry with its inclusion proof under `head`.
struct ProvenEntry {
  std::shared_ptr<const Entry> entry;
  Path path;
  HeadPtr head;

  // A badge's `current_proof`, with `tree_head`.
  [[nodiscard]] Json ProofJson() const;
};

// All the conditions that are set must hold.
struct EntryQuery {
  std::optional<std::string> agent_id;
  std::optional<std::string> ans_name;  // either spelling, in any case
  std::optional<std::string> host;
  std::optional<std::string> ra_id;
  std::optional<std::string> producer_key_id;
  std::optional<std::string> log_id;
  // With agent_id, ans_name or host it defaults to our own, so that no other can stand in for us.
  std::optional<std::string> registrar_id;
  bool only_agents = false;  // leaves out notices

  // Sequence numbers, both included.
  std::int64_t first = 0;
  std::int64_t last = kMaxTreeSize;
  bool newest_first = false;
  std::int64_t offset = 0;  // costs O(offset); prefer `first` and `last`
  std::int64_t limit = 1000;
};

struct EntryPage {
  std::vector<Entry> entries;  // fewer than the limit, if they come to several megabytes
  bool more = false;
  HeadPtr head;  // covers them all
};

// Heads with sizes in [min_size, max_size] that were signed at or after `since`.
struct HeadQuery {
  std::int64_t min_size = 0;
  std::int64_t max_size = kMaxTreeSize;
  Time since;
  bool newest_first = true;
  std::int64_t offset = 0;
  std::int64_t limit = 100;
};

// The keys of one tree_version.
struct Keys {
  KeySet published;
  std::string document;  // the body of /v1/keys
  SigningKey log;
  SigningKey badge;

  [[nodiscard]] std::int64_t tree_version() const { return published.keys().back().tree_version; }
};
using KeysPtr = std::shared_ptr<const Keys>;

}  // namespace ans::tlog
