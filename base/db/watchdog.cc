#include "base/db/watchdog.h"

#include <fcntl.h>
#include <postgresql/libpq-fe.h>
#include <pthread.h>
#include <sys/socket.h>

#include <csignal>
#include <map>
#include <mutex>
#include <set>
#include <thread>

#include "base/telemetry/metrics.h"

namespace ans::db {

class Watch::Dog {
 public:
  static Dog& Get() {
    // Never destroyed: its thread runs until the process ends.
    static Dog* const kDog = [] {
      auto* dog = new Dog;
      std::thread([dog] { dog->Run(); }).detach();
      return dog;
    }();
    return *kDog;
  }

  std::mutex mutex;
  std::set<Watch*> watches;
  // Each with when someone last wanted to connect to it.
  std::map<std::string, Steady::time_point> silent;

 private:
  static constexpr Duration kSuspicion = 2s;

  [[noreturn]] void Run() {
    sigset_t signals;
    sigfillset(&signals);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    while (true) {
      std::this_thread::sleep_for(200ms);
      for (const auto& [server, address] : Suspects()) {
        const std::string probe = server + address + " connect_timeout=2";
        Judge(server, PQping(probe.c_str()) != PQPING_NO_RESPONSE);
      }
    }
  }

  static void End(const Watch& watch) {
    if (shutdown(watch.socket_.get(), SHUT_RDWR) != 0) return;
    metrics::Count({"ans_database_hangs_total", "Calls that were ended for getting no answer"});
  }

  // Ends the calls that are past their limit, and returns the servers to probe, each with the
  // address at which a call waits. A silent one is asked by name, as that may have passed to its
  // successor.
  std::map<std::string, std::string> Suspects() {
    const std::lock_guard lock(mutex);
    const auto now = Steady::now();
    std::erase_if(silent, [&](const auto& entry) { return now - entry.second > 3 * kSuspicion; });
    std::map<std::string, std::string> suspects;
    for (const auto& [server, wanted_at] : silent) suspects[server] = "";
    for (const Watch* watch : watches) {
      const auto waited = now - watch->began_.load();
      if (watch->limit_ > 0s && waited > watch->limit_) End(*watch);
      if (waited > kSuspicion) suspects[watch->server_] = watch->address_;
    }
    return suspects;
  }

  void Judge(const std::string& server, bool answered) {
    const std::lock_guard lock(mutex);
    if (answered) {
      silent.erase(server);
      return;
    }
    silent.emplace(server, Steady::now());
    for (const Watch* watch : watches) {
      if (watch->server_ == server && watch->began_.load() != kIdle) End(*watch);
    }
  }
};

Watch::Watch(std::string server, Duration limit) : server_(std::move(server)), limit_(limit) {
  const std::lock_guard lock(Dog::Get().mutex);
  Dog::Get().watches.insert(this);
}

Watch::~Watch() {
  const std::lock_guard lock(Dog::Get().mutex);
  Dog::Get().watches.erase(this);
}

bool Watch::ServerIsSilent() const {
  Dog& dog = Dog::Get();
  const std::lock_guard lock(dog.mutex);
  const auto found = dog.silent.find(server_);
  if (found == dog.silent.end()) return false;
  found->second = Steady::now();
  return true;
}

void Watch::SetSocket(int socket, std::string address) {
  const std::lock_guard lock(Dog::Get().mutex);
  address_ = std::move(address);
  socket_ = Descriptor(fcntl(socket, F_DUPFD_CLOEXEC, 0));
}

}  // namespace ans::db
