#include "tlog/audit/audit.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "tlog/audit/remote.h"
#include "tlog/proof/event.h"
#include "tlog/proof/tile.h"

namespace ans::tlog {
namespace {

using Verdict = std::optional<Finding>;

Finding BadEntry(std::int64_t index, std::string_view cause) {
  return {"BAD_ENTRY", fmt::format("entry {} {}", index, cause), index};
}

Finding MissingEntry(std::int64_t index) {
  return {"MISSING_ENTRY", fmt::format("entry {} is missing", index), index};
}

// Rebuilds the tree of one signed head from its entries.
class Replay {
 public:
  Replay(const Remote& remote, const KeySet& keys, const TreeHead& head,
         const std::optional<TreeHead>& saved)
      : remote_(remote), keys_(keys), head_(head), saved_(saved) {}

  [[nodiscard]] std::int64_t size() const { return tree_.size(); }

  Result<Verdict> NextTile() {
    const Frontier start = tree_;
    const std::int64_t width = std::min(kTileWidth, head_.tree_size - start.size());
    const auto [leaves, hashes] = ANS_TRY(Download(width));

    std::vector<std::string> leaf_hashes;
    Verdict fork;
    for (const std::string& leaf : leaves) {
      const std::size_t offset = leaf_hashes.size() * kHashBytes;
      leaf_hashes.push_back(LeafHash(leaf));
      if (offset > hashes.size() || hashes.compare(offset, kHashBytes, leaf_hashes.back()) != 0) {
        return BadEntry(size(), "does not have the hash that the tree holds for it");
      }
      if (const Status sound = CheckLeaf(leaf); !sound) {
        return BadEntry(size(), "is not sound: " + sound.error().message);
      }
      tree_.Append(leaf_hashes.back());
      if (saved_ && saved_->tree_size == size() && saved_->root_hash != tree_.Root()) {
        fork = {"FORK",
                fmt::format("the log's first {} entries are not those of the saved head", size())};
      }
    }
    if (std::ssize(leaves) < width) return MissingEntry(size());
    if (ANS_TRY(HeadExtends(tree_))) return fork;
    return BadEntry(ANS_TRY(FirstUnproven(start, leaf_hashes)), "is not under the signed head");
  }

 private:
  struct Tiles {
    std::vector<std::string> leaves;
    std::string hashes;
  };

  // Nothing, if the log says that it lacks part of them.
  Result<std::optional<Tiles>> TryTiles(std::int64_t width) const {
    std::vector<std::string> bodies;
    for (const int level : {Tile::kEntries, 0}) {
      auto body = remote_.Get("/tile/" + Tile{level, size() / kTileWidth, width}.path());
      if (!body && body.error().code == "ENTRY_MISSING") return std::nullopt;
      bodies.push_back(ANS_TRY(std::move(body)));
    }
    Tiles tiles{SplitBundle(bodies[0]), std::move(bodies[1])};
    if (std::ssize(tiles.leaves) > width) tiles.leaves.resize(width);
    return tiles;
  }

  // The next `width` entries, or the widest partial tile that the log can give.
  Result<Tiles> Download(std::int64_t width) const {
    Tiles widest;
    std::int64_t good = 0;
    for (std::int64_t bad = width + 1; good + 1 < bad; width = (good + bad) / 2) {
      std::optional<Tiles> tiles = ANS_TRY(TryTiles(width));
      (tiles ? good : bad) = width;
      if (tiles) widest = *std::move(tiles);
    }
    return widest;
  }

  Status CheckLeaf(std::string_view leaf) const {
    return ANS_TRY(Envelope::Parse(leaf)).Verify(keys_);
  }

  Result<bool> HeadExtends(const Frontier& tree) const {
    Path path;
    if (tree.size() < head_.tree_size) {
      const Json proof = ANS_TRY(remote_.GetJson(fmt::format(
          "/v1/log/proof/consistency?first={}&second={}", tree.size(), head_.tree_size)));
      path = ANS_TRY(ReadPath(ANS_TRY(Fields::Of(proof)), "path"));
    }
    return VerifyConsistency(tree.size(), head_.tree_size, tree.Root(), head_.root_hash, path)
        .has_value();
  }

  // For an entry that was changed together with its hash: the first that the log cannot prove.
  Result<std::int64_t> FirstUnproven(Frontier tree, const std::vector<std::string>& hashes) const {
    for (const std::string& hash : hashes) {
      tree.Append(hash);
      if (!ANS_TRY(HeadExtends(tree))) break;
    }
    return tree.size() - 1;
  }

  const Remote& remote_;
  const KeySet& keys_;
  const TreeHead& head_;
  const std::optional<TreeHead>& saved_;
  Frontier tree_;
};

Verdict CheckHead(const TreeHead& head, const std::optional<TreeHead>& saved) {
  if (head.tree_size == 0 && head.root_hash != Frontier().Root()) {
    return Finding{"BAD_HEAD", "the head's root is not that of an empty tree"};
  }
  if (saved && head.tree_size < saved->tree_size) {
    return Finding{
        "FORK",
        fmt::format("the log has shrunk from {} entries to {}", saved->tree_size, head.tree_size),
        head.tree_size};
  }
  return std::nullopt;
}

Result<Verdict> Examine(const Remote& remote, const AuditOptions& options, AuditReport& report) {
  // The head first: the keys that come after it then include its own.
  const Json signed_head = ANS_TRY(remote.GetJson("/v1/log/sth"));
  const Result<KeySet> keys = remote.Keys(report.pin);
  if (!keys && keys.error().code != "UNTRUSTED_KEYS") return Failure(keys.error());
  if (!keys) return Finding{keys.error().code, keys.error().message};
  report.pin = keys->Current(KeyPurpose::kLog).fingerprint();

  const Result<TreeHead> head = TreeHead::Verify(signed_head, *keys);
  if (!head) return Finding{"BAD_HEAD", head.error().message};
  report.head = *head;

  Verdict verdict = CheckHead(*head, report.saved_head);
  for (Replay replay(remote, *keys, *head, report.saved_head);
       !verdict && replay.size() < head->tree_size;) {
    verdict = ANS_TRY(replay.NextTile());
    if (options.progress) options.progress(replay.size(), head->tree_size);
  }
  return verdict;
}

}  // namespace

Json AuditReport::ToJson() const {
  Json json = {{"ok", !finding}};
  if (!pin.empty()) json["pin"] = FormatDigest(pin);
  if (head) json["tree_head"] = head->ToJson();
  if (saved_head) json["saved_tree_head"] = saved_head->ToJson();
  if (finding) {
    json["error"] = finding->code;
    json["message"] = finding->message;
    if (finding->index) json["first_bad_index"] = *finding->index;
  }
  return json;
}

Result<AuditReport> Audit(http::Client& client, const AuditOptions& options) {
  AuditState state = ANS_TRY(AuditState::Load(options.state_file));
  AuditReport report{.saved_head = state.head,
                     .pin = options.pin.empty() ? state.pin : options.pin};
  report.finding = ANS_TRY(Examine(Remote(client, options.url), options, report));
  if (!report.finding) {
    state.pin = report.pin;
    state.head = report.head;
    ANS_TRY(state.Save(options.state_file));
  }
  return report;
}

}  // namespace ans::tlog
