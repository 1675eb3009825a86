#pragma once
#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "base/async/fiber.h"
#include "base/steady_clock.h"
#include "verify/report.h"

namespace ans::proxy {

// How one peer is checked. Both may wait.
struct Checks {
  std::function<verify::Report()> all;
  // Of the agent that `all` last found.
  std::function<verify::Report(const verify::SealedEntry&)> standing;
};

// A peer that was verified.
struct Peer {
  std::string short_name;
  std::string id;
  std::string host;
  std::string version;
  std::string fingerprint;  // of its certificate, as "sha256:..."
};

// Keeps a verdict on each peer, and renews it in the background for as long as it is in use. A
// check that fails ends a verdict, and one that cannot run leaves it until its status proof ends.
// Thread-safe.
class Verdicts {
 public:
  class Verdict;
  using Held = std::shared_ptr<Verdict>;

  // `clock` must outlive it.
  Verdicts(Duration recheck, const Clock& clock);

  // `fingerprint` is that of a certificate whose key the peer has shown that it holds.
  Result<Held> On(const std::string& fingerprint, const std::function<Checks()>& checks);

  // Waits for a check only if there is no verdict. A refusal is kForbidden if the peer is wrong.
  Result<std::shared_ptr<const Peer>> Admit(const Held& verdict);
  // Whether what was admitted may go on. Never waits.
  Status StillGood(const Held& verdict) const;
  // How often StillGood must be asked, for `recheck` to hold.
  [[nodiscard]] Duration tick() const { return tick_; }

 private:
  void Tend();
  // These two need the verdict's mutex held.
  void StartCheck(const Held& verdict);
  void StartStanding(const Held& verdict);
  void TakeReport(Verdict& verdict, verify::Report report, SteadyTime started);

  Duration recheck_;
  Duration tick_;
  const Clock& clock_;
  SteadyClock steady_{clock_};
  std::mutex mutex_;
  std::map<std::string, Held> verdicts_;
  // Strangers' first checks queue here, and so never hold up the rechecks of known peers.
  async::Semaphore newcomers_{32};
  async::Group fibers_;
};

}  // namespace ans::proxy
