#include "tlog/recovery/copy.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <optional>

#include "base/json/fields.h"
#include "base/os/file.h"
#include "tlog/audit/remote.h"
#include "tlog/proof/merkle.h"
#include "tlog/proof/tile.h"

namespace ans::tlog {
namespace {

namespace fs = std::filesystem;

constexpr const char* kCheckpointFile = "checkpoint";
constexpr const char* kKeysFile = "keys.json";

// The bundle that holds entry `index` in a log of `tree_size`.
Tile BundleOf(std::int64_t index, std::int64_t tree_size) {
  const std::int64_t number = index / kTileWidth;
  return {Tile::kEntries, number, std::min(kTileWidth, tree_size - (number * kTileWidth))};
}

fs::path FileOf(const fs::path& folder, const Tile& tile) { return folder / "tile" / tile.path(); }

Status MakeFolder(const fs::path& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) return Invalid(fmt::format("{}: {}", folder.string(), error.message()));
  return {};
}

Failure Forked(const Checkpoint& held) {
  return Fail(ErrorKind::kConflict, "FORK",
              fmt::format("the log does not extend the {} entries of the copy, which is kept",
                          held.tree_size));
}

Result<KeySet> VerifyOfferedKeys(const std::string& document, std::string pin,
                                 const fs::path& folder) {
  const fs::path file = folder / kKeysFile;
  if (const auto held = ANS_TRY(ReadTextFileIfThere(file)); held && pin.empty()) {
    const Json json = ANS_TRY(In(file.string(), ParseJson(*held)));
    const KeySet keys = ANS_TRY(In(file.string(), KeySet::TrustOnFirstUse(json)));
    pin = keys.Current(KeyPurpose::kLog).fingerprint();
  }
  const Json json = ANS_TRY(ParseJson(document));
  return pin.empty() ? KeySet::TrustOnFirstUse(json) : KeySet::Verify(json, pin);
}

// The proof of a tree's last leaf is the right edge of the tree before it, from right to left.
Result<Frontier> FetchFrontier(const Remote& remote, std::int64_t size) {
  const Json proof = ANS_TRY(remote.GetJson(
      fmt::format("/v1/log/proof/inclusion?leaf_index={}&tree_size={}", size, size + 1)));
  Path hashes = ANS_TRY(ReadPath(ANS_TRY(Fields::Of(proof)), "path"));
  if (hashes.size() != Subtree{0, size}.Nodes().size())
    return Invalid("path: has the wrong length");
  std::ranges::reverse(hashes);
  return Frontier(size, std::move(hashes));
}

// No file that `held` needs is written, since a bundle's name has its width in it.
Status FetchBundles(const Remote& remote, const fs::path& folder, const Checkpoint& held,
                    const Checkpoint& wanted) {
  Frontier tree = ANS_TRY(FetchFrontier(remote, held.tree_size / kTileWidth * kTileWidth));
  const auto forked = [&] {
    return tree.size() == held.tree_size && tree.Root() != held.root_hash;
  };
  if (forked()) return Forked(held);
  while (tree.size() < wanted.tree_size) {
    const Tile tile = BundleOf(tree.size(), wanted.tree_size);
    const std::string bundle = ANS_TRY(remote.Get("/tile/" + tile.path()));
    const std::vector<std::string> leaves = SplitBundle(bundle);
    if (std::ssize(leaves) != tile.width) return Invalid(tile.path() + ": has the wrong length");
    for (const std::string& leaf : leaves) {
      tree.Append(LeafHash(leaf));
      if (forked()) return Forked(held);
    }
    ANS_TRY(MakeFolder(FileOf(folder, tile).parent_path()));
    ANS_TRY(WriteFileAtomically(FileOf(folder, tile), bundle));
  }
  if (tree.Root() == wanted.root_hash) return {};
  return Invalid("the log's entries do not give the root of its checkpoint");
}

}  // namespace

Result<Checkpoint> CopyLog(http::Client& client, const std::string& url, const std::string& pin,
                           const fs::path& folder) {
  ANS_TRY(MakeFolder(folder));
  const Descriptor lock = ANS_TRY(LockFile(folder / "lock", 1min));
  const Remote remote(client, url);
  // The checkpoint first: the keys that come after it then include its own.
  const std::string note = ANS_TRY(remote.Get("/checkpoint"));
  const std::string document = ANS_TRY(remote.Get("/v1/keys"));
  const KeySet keys = ANS_TRY(VerifyOfferedKeys(document, pin, folder));
  Checkpoint wanted = ANS_TRY(VerifyNote(note, keys));

  Checkpoint held{0, Frontier().Root()};
  if (const auto old = ANS_TRY(ReadTextFileIfThere(folder / kCheckpointFile))) {
    held = ANS_TRY(In(folder.string(), VerifyNote(*old, keys)));
    if (wanted.root_hash == held.root_hash) return held;
    // A replica or a cache may be late. Should entries be lost, the log forks when it has grown.
    if (wanted.tree_size < held.tree_size) {
      return Fail(
          ErrorKind::kUnavailable, "LOG_BEHIND",
          fmt::format("the log shows {} entries, fewer than the {} of the copy, which is kept",
                      wanted.tree_size, held.tree_size));
    }
    if (wanted.tree_size == held.tree_size) return Forked(held);
  }
  if (wanted.tree_size > 0) ANS_TRY(FetchBundles(remote, folder, held, wanted));
  ANS_TRY(WriteFileAtomically(folder / kKeysFile, document));
  // The commit point.
  ANS_TRY(WriteFileAtomically(folder / kCheckpointFile, note));
  if (held.tree_size % kTileWidth != 0) {
    const fs::path outgrown = FileOf(folder, BundleOf(held.tree_size - 1, held.tree_size));
    std::error_code harmless;
    fs::remove(outgrown, harmless);
    fs::remove(outgrown.parent_path(), harmless);  // only if it is empty
  }
  return wanted;
}

Result<LogCopy> LogCopy::Open(const fs::path& folder, const KeySet& known) {
  const std::string note = ANS_TRY(ReadTextFile(folder / kCheckpointFile));
  LogCopy copy{folder, known};
  const fs::path keys_file = folder / kKeysFile;
  if (const auto document = ANS_TRY(ReadTextFileIfThere(keys_file))) {
    const Json json = ANS_TRY(In(keys_file.string(), ParseJson(*document)));
    // A copy that is older than the newest known key has nothing to add to the keys.
    auto later = KeySet::Verify(json, known.Current(KeyPurpose::kLog).fingerprint());
    if (later) copy.keys = *std::move(later);
  }
  copy.checkpoint = ANS_TRY(In(folder.string(), VerifyNote(note, copy.keys)));
  return copy;
}

Result<std::vector<std::string>> LogCopy::LeavesFrom(std::int64_t first) const {
  const Tile tile = BundleOf(first, checkpoint.tree_size);
  std::vector<std::string> leaves = SplitBundle(ANS_TRY(ReadFile(FileOf(folder, tile))));
  if (std::ssize(leaves) != tile.width) {
    return Invalid(fmt::format("{}: has {} whole entries, not {}", FileOf(folder, tile).string(),
                               leaves.size(), tile.width));
  }
  leaves.erase(leaves.begin(), leaves.begin() + (first % kTileWidth));
  return leaves;
}

}  // namespace ans::tlog
