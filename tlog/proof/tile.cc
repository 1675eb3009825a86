#include "tlog/proof/tile.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text/strings.h"

namespace ans::tlog {

Result<Tile> Tile::Parse(std::string_view path) {
  constexpr int kMaxLevel = 63;
  const std::size_t level_end = std::min(path.find('/'), path.size());
  const std::size_t index_end = std::min(path.find(".p/", level_end), path.size());
  std::string digits(path.substr(level_end, index_end - level_end));
  std::erase_if(digits, [](char c) { return c == 'x' || c == '/'; });

  const std::string_view level = path.substr(0, level_end);
  const std::int64_t number = level == "entries" ? kEntries : ParseInt(level).value_or(0);
  const Tile tile{.level = static_cast<int>(std::clamp<std::int64_t>(number, kEntries, kMaxLevel)),
                  .index = ParseInt(digits).value_or(-1),
                  .width = index_end < path.size()
                               ? ParseInt(path.substr(index_end + 3)).value_or(0)
                               : kTileWidth};
  // Reading was lenient; writing it back refuses every other spelling.
  if (tile.index < 0 || tile.width < 1 || tile.width > kTileWidth || tile.path() != path) {
    return Invalid(Quote(path) +
                   " is not the path of a tile, such as 0/x001/234 or entries/000.p/5");
  }
  return tile;
}

std::string Tile::path() const {
  constexpr int kGroup = 1000;
  std::string text = fmt::format("{:03}", index % kGroup);
  for (std::int64_t rest = index / kGroup; rest > 0; rest /= kGroup) {
    text.insert(0, fmt::format("x{:03}/", rest % kGroup));
  }
  if (width != kTileWidth) text += fmt::format(".p/{}", width);
  return (level == kEntries ? "entries" : std::to_string(level)) + "/" + text;
}

std::int64_t Tile::NeededSize() const {
  if (index > kMaxTreeSize / kTileWidth) return kMaxTreeSize + 1;
  std::int64_t size = (index * kTileWidth) + width;
  for (int i = 0; i < level && size <= kMaxTreeSize; ++i) size *= kTileWidth;
  return size;
}

std::vector<Node> Tile::Nodes() const {
  std::vector<Node> nodes;
  nodes.reserve(width);
  for (std::int64_t i = 0; i < width; ++i) {
    nodes.push_back({level * kTileHeight, (index * kTileWidth) + i});
  }
  return nodes;
}

std::string LengthPrefixed(std::string_view bytes) {
  return std::string{static_cast<char>(bytes.size() >> 8), static_cast<char>(bytes.size())}.append(
      bytes);
}

std::vector<std::string> SplitBundle(std::string_view bundle) {
  std::vector<std::string> entries;
  while (bundle.size() >= 2 && std::ssize(entries) < kTileWidth) {
    const std::size_t length =
        (static_cast<std::uint8_t>(bundle[0]) << 8) | static_cast<std::uint8_t>(bundle[1]);
    if (bundle.size() - 2 < length) break;
    entries.emplace_back(bundle.substr(2, length));
    bundle.remove_prefix(2 + length);
  }
  return entries;
}

}  // namespace ans::tlog
