#pragma once
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/json/fields.h"

// The Merkle tree of RFC 6962. A hash is 32 raw bytes.
namespace ans::tlog {

inline constexpr std::size_t kHashBytes = 32;
// The largest size that a JSON number carries exactly.
inline constexpr std::int64_t kMaxTreeSize = (std::int64_t{1} << 53) - 1;

using Path = std::vector<std::string>;

std::string LeafHash(std::string_view leaf);
std::string NodeHash(std::string_view left, std::string_view right);

// Failures are kInvalid, with the code BAD_PROOF.
Status VerifyInclusion(std::int64_t leaf_index, std::int64_t tree_size, std::string_view leaf_hash,
                       const Path& path, std::string_view root_hash);
// Refuses a first size of 0: every tree extends the empty one, so that would prove nothing.
Status VerifyConsistency(std::int64_t first_size, std::int64_t second_size,
                         std::string_view first_root, std::string_view second_root,
                         const Path& path);

// ["sha256:...", ...] and back.
Json PathJson(const Path& path);
Result<Path> ReadPath(const Fields& fields, std::string_view key);
Result<std::string> ReadHash(const Fields& fields, std::string_view key);

// The root of the 2^level leaves that start at leaf index * 2^level. It never changes.
struct Node {
  int level = 0;
  std::int64_t index = 0;

  [[nodiscard]] std::int64_t last_leaf() const { return ((index + 1) << level) - 1; }
  bool operator==(const Node&) const = default;
};

// The leaves from `begin` up to, but without, `end`, under one hash of some tree.
struct Subtree {
  std::int64_t begin = 0;
  std::int64_t end = 0;

  // Its complete parts, from left to right.
  [[nodiscard]] std::vector<Node> Nodes() const;
};

// The hash of a Subtree from those of its Nodes(); of none, the empty tree's root.
std::string Fold(std::span<const std::string> node_hashes);

// What a proof is made of, in order. Need leaf_index < tree_size, and 0 < first <= second.
std::vector<Subtree> InclusionSubtrees(std::int64_t leaf_index, std::int64_t tree_size);
std::vector<Subtree> ConsistencySubtrees(std::int64_t first, std::int64_t second);

// The right edge of a tree: the O(log n) hashes that it takes to go on appending.
class Frontier {
 public:
  Frontier() = default;
  // `hashes` are those of Subtree{0, size}.Nodes().
  Frontier(std::int64_t size, std::vector<std::string> hashes)
      : size_(size), hashes_(std::move(hashes)) {}

  // Returns the hashes of the nodes that end with this leaf, joined, from level 0 up.
  std::string Append(std::string leaf_hash);
  [[nodiscard]] std::int64_t size() const { return size_; }
  [[nodiscard]] const std::vector<std::string>& hashes() const { return hashes_; }
  [[nodiscard]] std::string Root() const { return Fold(hashes_); }

 private:
  std::int64_t size_ = 0;
  std::vector<std::string> hashes_;
};

}  // namespace ans::tlog
