#pragma once
#include <array>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "tlog/log.h"

namespace ans::tlog {

// The log as signed feed items: one for each entry, notices included. Thread-safe.
class Feed {
 public:
  struct Item {
    std::int64_t sequence_number = 0;
    std::int64_t tree_version = 0;
    std::string json;  // one line
  };
  using Items = std::vector<std::shared_ptr<const Item>>;

  explicit Feed(Log& log) : log_(log) {}

  // Up to `limit` items from `first` on, without a gap. None only if the log has no more.
  Result<Items> From(std::int64_t first, std::int64_t limit);

 private:
  Items Recent(std::int64_t first, std::int64_t limit, std::int64_t tree_version);

  Log& log_;
  // So that an item is signed once, however many subscribers wait for it.
  std::mutex mutex_;
  std::array<std::shared_ptr<const Item>, 256> recent_;
};

}  // namespace ans::tlog
