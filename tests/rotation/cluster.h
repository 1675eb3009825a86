#pragma once
#include <array>
#include <atomic>
#include <functional>
#include <future>
#include <string>
#include <thread>
#include <vector>

#include "tests/harness/registry.h"

namespace ans::test {

// Repeats `work` on a thread of its own until it goes out of scope. A throw fails the test.
class Traffic {
 public:
  explicit Traffic(std::function<void(int round)> work);
  // Waits until the round under way has ended.
  void AwaitRound() const;

 private:
  mutable std::atomic<int> rounds_ = 0;
  mutable std::atomic<bool> failed_ = false;
  std::jthread thread_;
};

// Runs ansctl, which must succeed, with --json.
Json Ctl(const Registry& registry, std::vector<std::string> arguments);
// What ansctl says as it fails; "it succeeded" otherwise.
std::string CtlError(const Registry& registry, const std::vector<std::string>& arguments);

// Two ansd processes on one new database. They take the place of the registry in the test program,
// whose ports they use on other loopback addresses.
class Cluster : public testing::Test, public Registry {
 protected:
  static constexpr int kInstances = 2;
  ~Cluster() override;

  // False if SoftHSM is not installed.
  bool UseToken();
  void Launch();
  // Replaces text in one instance's configuration file.
  void Edit(int instance, const std::string& from, const std::string& to);
  // Sends SIGHUP, and returns the line that the instance logs as its verdict.
  std::string Reload(int instance);

  [[nodiscard]] static std::string Address(int instance);
  // `variable` is ANS_URL, ANS_PUBLIC_URL or ANS_INTERNAL_URL.
  [[nodiscard]] std::string UrlOf(int instance, const std::string& variable = "ANS_URL") const;
  [[nodiscard]] std::string Log(int instance) const;
  // Registers a new agent with ansctl, and returns its folder. Thread-safe.
  [[nodiscard]] std::filesystem::path Enroll(int instance) const;

  std::array<std::string, kInstances> configs;  // change them before Launch, or through Edit
  const std::filesystem::path token_dir = dir.path() / "token";

 private:
  void SetUp() override;
  [[nodiscard]] std::string FileOf(int instance, const std::string& extension) const;
  void Signal(int instance, int signal) const;

  std::vector<std::future<Result<ProcessOutput>>> processes_;
};

}  // namespace ans::test
