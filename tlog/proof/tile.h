#pragma once
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "tlog/proof/merkle.h"

// C2SP tlog-tiles.
namespace ans::tlog {

inline constexpr int kTileHeight = 8;
inline constexpr std::int64_t kTileWidth = 256;

struct Tile {
  static constexpr int kEntries = -1;  // the level of an entry bundle

  int level = 0;
  std::int64_t index = 0;
  std::int64_t width = kTileWidth;

  // What follows "/tile/", such as "0/x001/234.p/5". Each tile has just one spelling.
  static Result<Tile> Parse(std::string_view path);
  [[nodiscard]] std::string path() const;

  // The smallest tree that has all of it; past kMaxTreeSize if there can be none.
  [[nodiscard]] std::int64_t NeededSize() const;
  // Of a tile of hashes.
  [[nodiscard]] std::vector<Node> Nodes() const;
};

// A big-endian 16-bit length, then the bytes: an entry of a bundle, and a vector in TLS.
std::string LengthPrefixed(std::string_view bytes);
// The whole entries of a bundle, up to where it ends or breaks off.
std::vector<std::string> SplitBundle(std::string_view bundle);

}  // namespace ans::tlog
