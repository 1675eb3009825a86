#pragma once
#include <functional>
#include <memory>
#include <string>
#include <string_view>

namespace ans::db {

// Ends a subscription when it is dropped, waiting for a callback that is under way.
using Subscription = std::shared_ptr<void>;

// Delivers Tx::Notify from every instance, over one connection that it keeps open. Thread-safe.
class Listener {
 public:
  explicit Listener(std::string database_url);
  ~Listener();

  // `callback` runs on the listener's thread and must be quick. Whenever listening starts or
  // resumes it gets an empty payload, which means that anything may have been missed.
  [[nodiscard]] Subscription Subscribe(std::string channel,
                                       std::function<void(std::string_view payload)> callback);

  // While false, notifications are being missed, so caches that rely on them must not be used.
  [[nodiscard]] bool connected() const;

 private:
  class Loop;
  std::unique_ptr<Loop> loop_;
};

}  // namespace ans::db
