#pragma once
#include <chrono>
#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <thread>

namespace ans::async {

// Decides when each tenant's tasks get a thread. A quiet tenant's get one at once. A tenant is busy
// while it has had several tasks ready at a time for the last second or so. Busy tenants take turns
// on most of the threads, and on only a few while a quiet one is at work, because the processors
// and the database are shared too. Thread-safe.
class Turns {
 public:
  using Task = std::function<void()>;
  using Moment = std::chrono::steady_clock::time_point;

  struct Options {
    int most_threads = 0;
    int few_threads = 0;
    std::function<void(Task)> post;  // runs the task on some other thread
    std::function<Moment()> now = std::chrono::steady_clock::now;
    std::function<void(Moment::duration)> rest = [](auto time) {
      std::this_thread::sleep_for(time);
    };
  };

  explicit Turns(Options options) : options_(std::move(options)) {}

  void Run(const std::string& tenant, Task task);

 private:
  struct Line {
    std::deque<Task> waiting;
    int ready = 0;    // waiting or running
    double load = 0;  // the recent average of `ready`
    Moment measured_at;

    void Count(int change, Moment now);
  };

  void StartQuiet(Line& line, bool urgent, Task task, Moment now);
  void RestIfHushed(Moment began);
  void StartBusy(Moment now);

  const Options options_;
  std::mutex mutex_;
  std::map<std::string, Line> lines_;  // never erased: an operator makes each tenant
  std::deque<Line*> rotation_;         // those with waiting tasks
  int busy_running_ = 0;
  Moment hushed_until_;
};

}  // namespace ans::async
