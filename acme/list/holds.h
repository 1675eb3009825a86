#pragma once
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "acme/client.h"

namespace ans::acme {

enum class Step : std::uint8_t { kOrder, kValidate, kFinalize };

// One step of one request, as far as a CA's limits care.
struct Errand {
  Step step = Step::kOrder;
  std::string host;
  bool renewal = false;
  bool exempt = false;     // it renews a certificate of this very CA
  bool under_way = false;  // the CA may have issued, so no limit keeps us from asking
};

// Why a CA will not do a step now.
struct Obstacle {
  Error error;
  std::string limit;   // names the rate limit, if it is one
  bool brief = false;  // no reason to try another CA
};

// What a rate limit covers, as far as its message tells: see acme_holds.scope.
std::string ScopeOfLimit(std::string_view message, const std::string& host);

// One CA's rate limits, and the pauses that keep us within its limit on failed validations, as all
// instances share them. Thread-safe.
class Holds {
 public:
  Holds(db::Database& database, const Clock& clock, std::string directory_url);

  struct Standing {
    std::optional<Obstacle> obstacle;
    bool on_trial = false;  // a limit has ended, but may have room for only one
  };
  Result<Standing> Check(const Errand& errand);

  // Each stores what the CA has just answered.
  Result<Obstacle> Limited(const Errand& errand, const Error& error);
  Result<Obstacle> FailedToValidate(const std::string& host, const Error& error);
  Status PassedTrial(const Errand& errand);

 private:
  struct Hold;
  std::vector<Hold> Covering(db::Tx& tx, const std::string& host, Time now) const;
  Result<Obstacle> Renew(Hold hold, const std::function<void(Hold&, const Hold* before)>& set);
  bool YieldsToRenewals(db::Tx& tx, const Hold& hold) const;
  [[nodiscard]] std::string NameOf(const Hold& hold) const;
  [[nodiscard]] Obstacle ObstacleOf(const Hold& hold, Time now) const;

  db::Database& database_;
  const Clock& clock_;
  const std::string directory_url_;
};

}  // namespace ans::acme
