#pragma once
#include <memory>
#include <mutex>

namespace ans::async {

// A pointer that one thread may replace while others use what it pointed to. Not
// std::atomic<std::shared_ptr>: GCC 12's load unlocks with relaxed order, and so races with a
// store.
template <typename T>
class Latest {
 public:
  [[nodiscard]] std::shared_ptr<T> Get() const {
    const std::lock_guard lock(mutex_);
    return value_;
  }

  void Set(std::shared_ptr<T> value) {
    const std::lock_guard lock(mutex_);
    value_.swap(value);  // the old one is destroyed outside the lock
  }

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<T> value_;
};

}  // namespace ans::async
