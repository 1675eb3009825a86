#pragma once
#include <sys/types.h>

#include <deque>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "tests/harness/registry.h"
#include "tests/support/background.h"

namespace ans::test {

// Replacements in the testnet's configuration file. An empty first text appends the second.
using Edits = std::vector<std::pair<std::string, std::string>>;

// A whole number from the environment.
std::int64_t Knob(const char* name, std::int64_t fallback);
// Finds a row while the lifecycle has anything left to do.
extern const char* const kUnfinishedWork;

// Real ansd processes on one database, with tests/preload/faults.cc loaded into them. The base
// class only sets the registry up; its calls go to the first process.
class Cluster : public Registry {
 public:
  // Instance N listens on 127.0.0.<N + 2>.
  struct Instance {
    std::string address;
    std::filesystem::path config;
    Background process;
  };

  Cluster();
  ~Cluster();

  // Returns once it is ready.
  Instance& Launch(const Edits& edits = {});
  void Configure(const Instance& instance, const Edits& edits);
  // `listener` is ANS_URL, ANS_PUBLIC_URL or ANS_INTERNAL_URL.
  [[nodiscard]] std::string Url(const Instance& instance, const std::string& listener) const;
  // Makes it the one that the base class calls.
  void Use(const Instance& instance);
  // Status 0 if there is no answer.
  http::Response Fetch(const Instance& instance, const std::string& listener,
                       const std::string& path);
  // Whether /metrics comes to have a line that matches.
  bool Shows(const std::string& pattern);

  // See tests/preload/faults.cc.
  void Arm(const std::string& plan) const;
  [[nodiscard]] std::vector<std::string> Struck() const;
  // Submits the agent, and waits until the first instance has frozen at that point of its work.
  void FreezeAt(const std::string& point, Agent& agent);

  // With a server certificate bought elsewhere, so that the ACME CA has no part in it.
  Agent NewAgentWithCertificate(const std::string& zone);

  // What a platform does, asking again until it has an answer. Thread-safe.
  Json Insist(const Account& as, const std::string& method, const std::string& path,
              const Json& body = nullptr);
  void Enroll(Agent& agent);  // until it is ACTIVE
  void AwaitActive(const Agent& agent);
  // Takes an agent through registration, a bump, a renewal and two revocations, calling `phase`
  // before each. Returns its host.
  std::string Live(Agent agent, const std::function<void(const char*)>& phase);

  void AwaitIdle();
  // Waits until all work is done, then has `ansctl admin check` judge it.
  void ExpectSound();
  // Each of that many lives has left its own entries and certificates once, and nothing more.
  void ExpectLivesCounted(std::int64_t lives);
  // Pebble has issued no certificate since the start but those that were stored, and revoked each.
  void ExpectPebbleAgrees();
  std::int64_t Count(const std::string& rows);

  db::Database database;
  std::deque<Instance> instances;
  // Which instance Insist asks next, and what it does between tries.
  std::function<const Instance&()> choose = [this]() -> const Instance& { return instances[0]; };
  std::function<void()> tend = [] {};

 private:
  void AwaitStatus(const Agent& agent, const std::function<bool(const Json&)>& reached);

  std::map<std::string, std::string> listeners_ = environment;
  std::size_t pebble_log_start_;
  http::Client patient_client_;
};

}  // namespace ans::test
