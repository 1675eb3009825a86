#pragma once
#include <array>
#include <atomic>
#include <functional>

#include "acme/list/holds.h"
#include "acme/one_ca.h"
#include "base/async/breaker.h"
#include "base/steady_clock.h"

namespace ans::acme {

// A CA on the list, and what is known of its limits, its health and its taste. Thread-safe.
class ListedCa {
 public:
  ListedCa(db::Database& database, certs::KeyStore& keys, const Clock& clock, Options options);

  // Does `work` unless the CA's limits forbid it, and notes those that it meets.
  std::optional<Obstacle> Run(const Errand& errand, const std::function<Status()>& work);

  // `at_once` keeps a CA that is down from delaying or failing the check.
  Status CheckCsr(const certs::Csr& csr, bool at_once);
  // Learns from the CA's refusal of `csr`, and adds the remedy if there is one.
  Error NoteRefusal(const certs::Csr& csr, Error refusal);

  // Whether it has lately kept a request waiting in vain.
  [[nodiscard]] bool silent() const { return steady_.Now() < silent_until_.load(); }
  OneCa& client() { return client_; }
  [[nodiscard]] const std::string& url() const { return client_.url(); }

 private:
  Result<std::optional<Obstacle>> RunInTurn(const Errand& errand,
                                            const std::function<Status()>& work);

  db::Database& database_;
  const Clock& clock_;
  const SteadyClock steady_;
  OneCa client_;
  Holds holds_;
  async::Breaker breaker_;
  // Orders look at the limits only when their turn has come, so that a queue hears of a refusal.
  async::Semaphore placing_;
  std::array<async::Semaphore, 3> trials_{async::Semaphore(1), async::Semaphore(1),
                                          async::Semaphore(1)};  // one for each Step
  std::atomic<unsigned> silences_ = 0;
  std::atomic<SteadyTime> silent_until_{SteadyTime()};
};

}  // namespace ans::acme
