#include "tlog/proof/merkle.h"

#include <algorithm>
#include <bit>
#include <nlohmann/json.hpp>

#include "base/digest.h"

namespace ans::tlog {
namespace {

Failure BadProof(std::string cause) {
  return Fail(ErrorKind::kInvalid, "BAD_PROOF", std::move(cause));
}

// The largest power of two that is at most `count`.
std::int64_t FloorPower(std::int64_t count) {
  return static_cast<std::int64_t>(std::bit_floor(static_cast<std::uint64_t>(count)));
}

// Moves `tree` to its child that holds `leaf`, and returns the other child.
Subtree Descend(Subtree& tree, std::int64_t leaf) {
  const std::int64_t split = tree.begin + FloorPower(tree.end - tree.begin - 1);
  if (leaf < split) return {split, std::exchange(tree.end, split)};
  return {std::exchange(tree.begin, split), split};
}

Status CheckShape(const Path& path, std::size_t length) {
  if (path.size() != length) {
    return BadProof("the path has " + std::to_string(path.size()) + " hashes, but needs " +
                    std::to_string(length));
  }
  if (std::ranges::any_of(path, [](const auto& hash) { return hash.size() != kHashBytes; })) {
    return BadProof("a hash of the path is not 32 bytes long");
  }
  return {};
}

}  // namespace

std::string LeafHash(std::string_view leaf) { return Sha256(std::string(1, '\0').append(leaf)); }

std::string NodeHash(std::string_view left, std::string_view right) {
  std::string input;
  input.reserve(1 + left.size() + right.size());
  return Sha256(input.append(1, '\1').append(left).append(right));
}

Status VerifyInclusion(std::int64_t leaf_index, std::int64_t tree_size, std::string_view leaf_hash,
                       const Path& path, std::string_view root_hash) {
  if (leaf_index < 0 || leaf_index >= tree_size) return BadProof("the leaf is outside the tree");
  if (leaf_hash.size() != kHashBytes) return BadProof("the leaf hash is not 32 bytes long");
  const std::vector<Subtree> siblings = InclusionSubtrees(leaf_index, tree_size);
  ANS_TRY(CheckShape(path, siblings.size()));

  std::string hash(leaf_hash);
  for (std::size_t i = 0; i < path.size(); ++i) {
    hash = siblings[i].begin > leaf_index ? NodeHash(hash, path[i]) : NodeHash(path[i], hash);
  }
  if (hash != root_hash) return BadProof("the path does not lead from the leaf to the root");
  return {};
}

Status VerifyConsistency(std::int64_t first_size, std::int64_t second_size,
                         std::string_view first_root, std::string_view second_root,
                         const Path& path) {
  if (first_size <= 0) return BadProof("an empty tree is no evidence for a later one");
  if (first_size > second_size) return BadProof("the second tree is smaller than the first");
  const std::vector<Subtree> parts = ConsistencySubtrees(first_size, second_size);
  ANS_TRY(CheckShape(path, parts.size()));

  // Both roots grow from the node that ends the first tree. The path leaves it out if it is all of
  // that tree.
  const bool seeded = !parts.empty() && parts.front().end == first_size;
  std::string first = seeded ? path.front() : std::string(first_root);
  std::string second = first;
  for (std::size_t i = seeded ? 1 : 0; i < path.size(); ++i) {
    if (parts[i].begin >= first_size) {
      second = NodeHash(second, path[i]);
    } else {
      first = NodeHash(path[i], first);
      second = NodeHash(path[i], second);
    }
  }
  if (first != first_root || second != second_root) {
    return BadProof("the second tree does not extend the first");
  }
  return {};
}

Json PathJson(const Path& path) {
  Json json = Json::array();
  for (const std::string& hash : path) json.push_back(FormatDigest(hash));
  return json;
}

Result<Path> ReadPath(const Fields& fields, std::string_view key) {
  Path path;
  for (const std::string& text : ANS_TRY(fields.Strings(key))) {
    path.push_back(ANS_TRY(In(fields.Path(key), ParseDigest(text))));
  }
  return path;
}

Result<std::string> ReadHash(const Fields& fields, std::string_view key) {
  const std::string text = ANS_TRY(fields.String(key));
  return In(fields.Path(key), ParseDigest(text));
}

std::vector<Node> Subtree::Nodes() const {
  std::vector<Node> nodes;
  for (std::int64_t next = begin; next < end;) {
    const std::int64_t width = FloorPower(end - next);
    nodes.push_back({std::countr_zero(static_cast<std::uint64_t>(width)), next / width});
    next += width;
  }
  return nodes;
}

std::string Fold(std::span<const std::string> node_hashes) {
  if (node_hashes.empty()) return Sha256("");
  std::string hash = node_hashes.back();
  for (std::size_t i = node_hashes.size() - 1; i > 0; --i) {
    hash = NodeHash(node_hashes[i - 1], hash);
  }
  return hash;
}

std::vector<Subtree> InclusionSubtrees(std::int64_t leaf_index, std::int64_t tree_size) {
  std::vector<Subtree> siblings;
  for (Subtree tree{0, tree_size}; tree.end - tree.begin > 1;) {
    siblings.push_back(Descend(tree, leaf_index));
  }
  std::ranges::reverse(siblings);
  return siblings;
}

std::vector<Subtree> ConsistencySubtrees(std::int64_t first, std::int64_t second) {
  std::vector<Subtree> parts;
  Subtree tree{0, second};
  while (tree.end != first) parts.push_back(Descend(tree, first - 1));
  if (tree.begin != 0) parts.push_back(tree);
  std::ranges::reverse(parts);
  return parts;
}

std::string Frontier::Append(std::string leaf_hash) {
  std::string completed = leaf_hash;
  hashes_.push_back(std::move(leaf_hash));
  for (std::int64_t carry = size_++; carry % 2 == 1; carry /= 2) {
    const std::string right = std::move(hashes_.back());
    hashes_.pop_back();
    hashes_.back() = NodeHash(hashes_.back(), right);
    completed += hashes_.back();
  }
  return completed;
}

}  // namespace ans::tlog
