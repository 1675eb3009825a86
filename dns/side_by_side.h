#pragma once
#include <cstddef>
#include <functional>
#include <type_traits>
#include <utility>
#include <vector>

#include "base/async/fiber.h"
#include "base/result.h"

namespace ans::dns {

// The Result of `work` for each of `items`, in order, all begun at once.
template <typename Item, typename Work, typename R = std::invoke_result_t<Work&, const Item&>>
std::vector<R> SideBySide(const std::vector<Item>& items, Work work) {
  std::vector<R> results(items.size(), R(Internal("a task did not finish")));
  std::vector<std::function<void()>> tasks;
  tasks.reserve(items.size());
  for (std::size_t i = 0; i < items.size(); ++i) {
    tasks.emplace_back([&, i] { results[i] = work(items[i]); });
  }
  async::All(std::move(tasks));
  return results;
}

}  // namespace ans::dns
