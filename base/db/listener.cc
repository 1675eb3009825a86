#include "base/db/listener.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <array>
#include <atomic>
#include <list>
#include <mutex>
#include <set>
#include <thread>

#include "base/db/connection.h"
#include "base/os/file.h"
#include "base/telemetry/log.h"

namespace ans::db {
namespace {

constexpr int kReconnectMillis = 100;
// Silence means either that nothing has changed or that the server is frozen, so we ask.
constexpr int kPingMillis = 1000;

struct Subscriber {
  std::string channel;
  std::function<void(std::string_view)> callback;
  bool greeted = false;  // told that listening has started
};

// Shared with subscriptions, which may outlive the listener.
struct Subscribers {
  std::recursive_mutex mutex;  // a callback may subscribe
  std::list<Subscriber> all;
};

}  // namespace

class Listener::Loop {
 public:
  explicit Loop(std::string url) : url_(std::move(url)), thread_([this] { Run(); }) {}
  ~Loop() {
    stopping_ = true;
    eventfd_write(wake_.get(), 1);
  }

  Subscription Subscribe(Subscriber subscriber) {
    const std::lock_guard lock(subscribers_->mutex);
    const auto place = subscribers_->all.insert(subscribers_->all.end(), std::move(subscriber));
    ++unheard_;
    eventfd_write(wake_.get(), 1);
    return {&*place, [subscribers = subscribers_, place](void* /*subscriber*/) {
              const std::lock_guard erasing(subscribers->mutex);
              subscribers->all.erase(place);
            }};
  }

  [[nodiscard]] bool connected() const { return connected_ && unheard_ == 0; }

 private:
  void Run() {
    while (!stopping_) {
      try {
        Serve(*Connection::Open({.url = url_, .statement_timeout = 1s}));
      } catch (const Fault& fault) {
        if (connected_.exchange(false)) {
          log::Warn("stopped hearing from the database", {{"error", fault.error.message}});
        }
        Wait(-1, kReconnectMillis);
      }
    }
  }

  void Serve(Connection& connection) {
    std::set<std::string> channels;
    for (bool resumed = true; !stopping_; resumed = false) {
      Greet(connection, channels, resumed);
      connected_ = true;
      connection.Deliver();
      if (!Wait(connection.socket(), kPingMillis)) connection.Script("SELECT 1");
    }
  }

  // Listens on the channels of new subscribers, or of all, and tells them so.
  void Greet(Connection& connection, std::set<std::string>& channels, bool all) {
    const std::lock_guard lock(subscribers_->mutex);
    for (Subscriber& subscriber : subscribers_->all) {
      if (subscriber.greeted && !all) continue;
      if (channels.insert(subscriber.channel).second) {
        connection.Listen(subscriber.channel,
                          [this, channel = subscriber.channel](const std::string& payload) {
                            Dispatch(channel, payload);
                          });
      }
      subscriber.greeted = true;
      subscriber.callback("");
    }
    unheard_ = 0;
  }

  void Dispatch(const std::string& channel, const std::string& payload) {
    const std::lock_guard lock(subscribers_->mutex);
    for (const Subscriber& subscriber : subscribers_->all) {
      if (subscriber.channel == channel) subscriber.callback(payload);
    }
  }

  // False if nothing happened.
  bool Wait(int socket, int millis) {
    std::array<pollfd, 2> fds{{{wake_.get(), POLLIN, 0}, {socket, POLLIN, 0}}};
    const int ready = poll(fds.data(), fds.size(), millis);
    eventfd_t count = 0;
    if (fds[0].revents != 0) eventfd_read(wake_.get(), &count);
    return ready != 0;
  }

  std::string url_;
  std::shared_ptr<Subscribers> subscribers_ = std::make_shared<Subscribers>();
  Descriptor wake_{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> connected_ = false;
  std::atomic<int> unheard_ = 0;  // subscribers whose channel may not be listened on yet
  std::jthread thread_;
};

Listener::Listener(std::string database_url)
    : loop_(std::make_unique<Loop>(std::move(database_url))) {}
Listener::~Listener() = default;

Subscription Listener::Subscribe(std::string channel,
                                 std::function<void(std::string_view)> callback) {
  return loop_->Subscribe({.channel = std::move(channel), .callback = std::move(callback)});
}

bool Listener::connected() const { return loop_->connected(); }

}  // namespace ans::db
