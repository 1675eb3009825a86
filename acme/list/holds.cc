#include "acme/list/holds.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "base/steady_clock.h"
#include "base/text/strings.h"

namespace ans::acme {

// A row of acme_holds.
struct Holds::Hold {
  std::string scope;
  std::string kind;
  std::string message;
  Time until;
  std::int64_t strikes = 1;
  bool spares_renewals = false;
};

namespace {

constexpr std::string_view kFailureKind = "failure";
constexpr int kTrialPasses = 50;

// After a host's first, second and later failed validations. They come to five in an hour, which
// is what Let's Encrypt allows.
constexpr std::array<Duration, 5> kFailurePauses{3s, 20s, 2min, 15min, 1h};

std::string KindOf(Step step) {
  constexpr std::array kKinds{"order", "validate", "finalize"};
  return kKinds.at(static_cast<std::size_t>(step));
}

// The host and each name above it, the shortest first, without the top-level domain.
std::vector<std::string> DomainsOf(std::string_view host) {
  std::vector<std::string> domains;
  for (; host.contains('.'); host.remove_prefix(host.find('.') + 1)) {
    domains.emplace(domains.begin(), host);
  }
  return domains;
}

std::vector<std::string> ScopesOf(const std::string& host) {
  std::vector<std::string> scopes{"", host};
  for (const std::string& domain : DomainsOf(host)) scopes.push_back("*." + domain);
  return scopes;
}

// No order is placed that could not go on, but one that has been placed is past the earlier limits.
bool Stops(std::string_view kind, Step step) {
  return step == Step::kOrder || kind == KindOf(step) ||
         (kind == kFailureKind && step == Step::kValidate);
}

}  // namespace

std::string ScopeOfLimit(std::string_view message, const std::string& host) {
  std::string text = Lower(message);
  for (const char* phrase : {"exact set", "failed authoriz", "failed validat", "unpause"}) {
    if (text.contains(phrase)) return host;
  }
  std::ranges::replace_if(
      text, [](char c) { return std::string_view("\"'[](),:;\\").contains(c); }, ' ');
  text += ' ';
  for (const std::string& domain : DomainsOf(host)) {
    if (text.contains(" " + domain + " ") || text.contains(" " + domain + ". ")) {
      return "*." + domain;
    }
  }
  return "";
}

Holds::Holds(db::Database& database, const Clock& clock, std::string directory_url)
    : database_(database), clock_(clock), directory_url_(std::move(directory_url)) {}

std::vector<Holds::Hold> Holds::Covering(db::Tx& tx, const std::string& host, Time now) const {
  std::vector<Hold> holds;
  for (const db::Row& row :
       tx.Query("SELECT scope, kind, message, until, strikes, spares_renewals, since "
                "FROM acme_holds WHERE directory_url = $1 AND scope = ANY($2)",
                {directory_url_, ScopesOf(host)})) {
    Hold hold{row[0].text(), row[1].text(),    row[2].text(),
              row[3].time(), row[4].integer(), row[5].boolean()};
    // The clock that set it was wrong, so it is over. The CA will say if it is not.
    if (DatedAhead(row[6].time(), now)) {
      hold.until = now;
      tx.Exec(
          "UPDATE acme_holds SET since = $4, until = $4 "
          "WHERE directory_url = $1 AND scope = $2 AND kind = $3 AND since = $5",
          {directory_url_, hold.scope, hold.kind, now, row[6].time()});
    }
    holds.push_back(std::move(hold));
  }
  return holds;
}

std::string Holds::NameOf(const Hold& hold) const {
  return fmt::format("{} {} {}", directory_url_, hold.kind, hold.scope);
}

Obstacle Holds::ObstacleOf(const Hold& hold, Time now) const {
  const auto left = std::chrono::ceil<std::chrono::seconds>(hold.until - now);
  const std::string until = FormatTime(hold.until);
  if (hold.kind == kFailureKind) {
    return {.error = {ErrorKind::kUnavailable, std::string(kChallengeFailed),
                      fmt::format("validation failed, and is tried again at {}: {}", until,
                                  hold.message),
                      left},
            .brief = hold.strikes == 1};
  }
  return {.error = {ErrorKind::kRateLimited, std::string(kRateLimited),
                    fmt::format("rate limited until {}: {}", until, hold.message), left},
          .limit = NameOf(hold)};
}

// A renewal that does not come, because it is stuck elsewhere, loses its place after a minute.
bool Holds::YieldsToRenewals(db::Tx& tx, const Hold& hold) const {
  const auto row = tx.Find(
      "UPDATE acme_holds SET yielding_since = least(yielding_since, now()) "
      "WHERE directory_url = $1 AND scope = $2 AND kind = $3 "
      "  AND EXISTS (SELECT FROM acme_requests WHERE awaits = $4) "
      "RETURNING yielding_since > now() - interval '1 minute'",
      {directory_url_, hold.scope, hold.kind, NameOf(hold)});
  return row && (*row)[0].boolean();
}

Result<Holds::Standing> Holds::Check(const Errand& errand) {
  if (errand.under_way) return Standing();
  return database_.Read([&](db::Tx& tx) -> Result<Standing> {
    const Time now = clock_.Now();
    std::vector<Hold> holds = Covering(tx, errand.host, now);
    std::erase_if(holds, [&](const Hold& hold) { return !Stops(hold.kind, errand.step); });
    std::ranges::sort(holds, std::greater(), &Hold::until);
    Standing standing;
    for (const Hold& hold : holds) {
      if (hold.until > now && !(hold.spares_renewals && errand.exempt)) {
        return Standing{ObstacleOf(hold, now)};
      }
      if (hold.kind == kFailureKind) continue;
      if (!errand.renewal && YieldsToRenewals(tx, hold)) {
        return Standing{Obstacle{{ErrorKind::kRateLimited, std::string(kRateLimited),
                                  "a rate limit has ended, and renewals go first", 2s}}};
      }
      standing.on_trial |= hold.kind == KindOf(errand.step);
    }
    return standing;
  });
}

Result<Obstacle> Holds::Renew(Hold hold, const std::function<void(Hold&, const Hold*)>& set) {
  return database_.Transact([&](db::Tx& tx) -> Result<Obstacle> {
    tx.Lock("acme_holds");
    const Time now = clock_.Now();
    const auto row = tx.Find(
        "SELECT until, strikes, spares_renewals FROM acme_holds "
        "WHERE directory_url = $1 AND scope = $2 AND kind = $3 AND until > $4 AND since <= $5",
        {directory_url_, hold.scope, hold.kind, now - 2h, now + kClockTolerance});
    std::optional<Hold> before;
    if (row) {
      before = {.until = (*row)[0].time(),
                .strikes = (*row)[1].integer(),
                .spares_renewals = (*row)[2].boolean()};
    }
    set(hold, before ? &*before : nullptr);
    hold.until = std::chrono::ceil<std::chrono::seconds>(hold.until);
    tx.Send(
        "DELETE FROM acme_holds WHERE (directory_url = $1 AND scope = $2 AND kind = $3) "
        "OR until < $4",
        {directory_url_, hold.scope, hold.kind, now - 30 * 24h});
    tx.Send(
        "INSERT INTO acme_holds (directory_url, scope, kind, message, since, until, strikes, "
        "  spares_renewals) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        {directory_url_, hold.scope, hold.kind, hold.message, now, hold.until, hold.strikes,
         hold.spares_renewals});
    return ObstacleOf(hold, now);
  });
}

Result<Obstacle> Holds::Limited(const Errand& errand, const Error& error) {
  const Time now = clock_.Now();
  const Hold met{ScopeOfLimit(error.message, errand.host), KindOf(errand.step), error.message};
  return Renew(met, [&](Hold& hold, const Hold* before) {
    // Requests that were in flight together are one strike.
    const bool running = before != nullptr && before->until > now;
    if (before != nullptr) hold.strikes = before->strikes + (running ? 0 : 1);
    const Duration guess = 5s * (1 << std::clamp<std::int64_t>(hold.strikes - 1, 0, 9));
    hold.until = now + (error.retry_after ? Duration(*error.retry_after) : guess);
    if (running) hold.until = std::max(hold.until, before->until);
    // Let's Encrypt does not count renewals against a domain. A CA that does says so to the first.
    hold.spares_renewals =
        hold.scope.starts_with('*') && !errand.exempt && (!running || before->spares_renewals);
  });
}

Result<Obstacle> Holds::FailedToValidate(const std::string& host, const Error& error) {
  const Time now = clock_.Now();
  return Renew({host, std::string(kFailureKind), error.message}, [&](Hold& hold,
                                                                     const Hold* before) {
    if (before != nullptr) hold.strikes = before->strikes + 1;
    hold.until = now + kFailurePauses.at(std::min(hold.strikes, std::ssize(kFailurePauses)) - 1);
  });
}

Status Holds::PassedTrial(const Errand& errand) {
  return database_.Transact([&](db::Tx& tx) -> Status {
    tx.Send(
        "UPDATE acme_holds SET passes = passes + 1, strikes = 0, "
        "  yielding_since = CASE WHEN NOT $5 THEN yielding_since END "
        "WHERE directory_url = $1 AND scope = ANY($2) AND kind = $3 AND until <= $4",
        {directory_url_, ScopesOf(errand.host), KindOf(errand.step), clock_.Now(), errand.renewal});
    tx.Send("DELETE FROM acme_holds WHERE directory_url = $1 AND scope = ANY($2) AND passes >= $3",
            {directory_url_, ScopesOf(errand.host), kTrialPasses});
    return {};
  });
}

}  // namespace ans::acme
