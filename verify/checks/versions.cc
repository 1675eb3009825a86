#include "verify/checks/versions.h"

#include <fmt/format.h>

#include <algorithm>
#include <functional>

#include "base/async/fiber.h"
#include "base/digest.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "verify/checks/badge.h"

namespace ans::verify {
namespace {

// Bounds the requests that one host's records can cause.
constexpr std::size_t kMaxVersions = 16;

struct Candidate {
  PinnedRegistrar* registrar = nullptr;
  BadgeSubject subject;
  std::string url;  // as in its record
  Report report;
  bool live = false;
};

std::vector<std::int64_t> VersionNumbers(std::string_view version) {
  std::vector<std::int64_t> numbers;
  for (const std::string& part : Split(version, '.')) {
    numbers.push_back(ParseInt(part).value_or(-1));
  }
  return numbers;
}

bool Fits(const Claim& claim, const Candidate& candidate) {
  const std::string& version =
      candidate.report.agent ? candidate.report.agent->version : candidate.subject.version;
  return claim.version.empty() || version.empty() || version == claim.version;
}

// A record gives only a registration's id: its host is never asked. Highest version first.
Result<std::vector<Candidate>> CandidatesOf(const Claim& claim, const HostRecords& records,
                                            const std::vector<PinnedRegistrar*>& registrars) {
  std::vector<Candidate> candidates;
  for (const dns::RaBadge& record : ANS_TRY(records.Badges())) {
    const std::string id = Lower(record.url.substr(record.url.rfind('/') + 1));
    const auto version = record.version.empty() ? std::string() : ParseVersion(record.version);
    for (PinnedRegistrar* registrar : registrars) {
      const bool named = record.registrar.empty() ? record.url.starts_with(registrar->url() + "/")
                                                  : record.registrar == registrar->id();
      if (named && version && IsUuid(id)) {
        candidates.push_back({registrar, {claim.host, id, *version}, record.url});
      }
    }
  }
  if (candidates.empty()) return Invalid("no badge record names an agent of a pinned registrar");
  std::ranges::stable_sort(candidates, std::greater(), [&](const Candidate& candidate) {
    return std::pair(Fits(claim, candidate), VersionNumbers(candidate.subject.version));
  });
  if (!Fits(claim, candidates.front())) {
    return Invalid("there is no badge record for version " + claim.version);
  }
  if (candidates.size() > kMaxVersions) candidates.resize(kMaxVersions);
  return candidates;
}

Finding CheckSealed(const Claim& claim, const std::optional<SealedEntry>& entry, Time now,
                    std::optional<Time>& good_until) {
  if (claim.certificate == nullptr) return Finding::CouldNotCheck("needs connection");
  if (!entry) return Finding::CouldNotCheck("needs a proved entry");
  const auto& sealed = claim.server ? entry->server_certificates : entry->identity_certificates;
  const std::string& fingerprint = claim.certificate->fingerprint();
  const auto found = std::ranges::find(sealed, fingerprint, &SealedCertificate::fingerprint);
  if (found == sealed.end()) {
    return Finding::Failed(
        fmt::format("{} is not sealed for version {}", FormatDigest(fingerprint), entry->version));
  }
  if (found->key_compromised) return Finding::Failed("its key was revoked as compromised");
  if (found->not_after <= now) {
    return Finding::Failed("it was sealed as good only until " + FormatTime(found->not_after));
  }
  good_until = std::min(good_until.value_or(now), found->not_after);
  return Finding::Passed("sealed as good until " + FormatTime(found->not_after));
}

Finding CheckRecord(const Claim& claim, const Candidate& candidate, bool is_signed) {
  const auto& entry = candidate.report.agent;
  if (entry && !LeadsTo(candidate.url, *entry, candidate.registrar->url())) {
    return Finding::Failed("it leads to " + Quote(candidate.url) + ", which was not sealed");
  }
  if (!Fits(claim, candidate)) {
    return Finding::Failed("there is no badge record for version " + claim.version);
  }
  return Finding::Passed(fmt::format("names the pinned registrar {}, {} DNSSEC",
                                     candidate.registrar->id(), is_signed ? "under" : "without"));
}

void PutFirst(Report& report, Finding badge_record) {
  report.checks.insert(report.checks.begin(),
                       {"badge_record", badge_record.outcome, std::move(badge_record.reason)});
}

// The greater the better. One that could not be checked may be the right one, so it goes before
// those that are wrong, and of those the one that sealed the certificate tells most.
auto Merit(const Claim& claim, const Candidate& candidate) {
  const Report& report = candidate.report;
  return std::tuple(Fits(claim, candidate), report.verified(), report.outcome() != Outcome::kFailed,
                    report.checks.back().outcome == Outcome::kPassed, report.agent.has_value(),
                    report.warnings.empty());
}

}  // namespace

void AddSealedCheck(const Claim& claim, Time now, Report& report) {
  report.Add("certificate_sealed", CheckSealed(claim, report.agent, now, report.good_until));
}

Version ChooseVersion(const Claim& claim, const HostRecords& records,
                      const std::vector<PinnedRegistrar*>& registrars, const Clock& clock,
                      Duration max_badge_age) {
  auto candidates = CandidatesOf(claim, records, registrars);
  if (!candidates) {
    // An agent that has ended has no records, and its badge says why.
    const bool named = !claim.version.empty() && registrars.size() == 1;
    Report report = named ? CheckBadge(*registrars.front(), {claim.host, "", claim.version}, clock,
                                       max_badge_age)
                          : UncheckedBadge("needs badge_record");
    PutFirst(report, Finding::Of(candidates.error()));
    AddSealedCheck(claim, clock.Now(), report);
    Version version{report, registrars.front()->url()};
    if (report.agent) version.live = {*report.agent};
    return version;
  }

  std::vector<std::function<void()>> tasks;
  for (Candidate& candidate : *candidates) {
    tasks.emplace_back([&] {
      candidate.report = CheckBadge(*candidate.registrar, candidate.subject, clock, max_badge_age);
    });
  }
  async::All(std::move(tasks));
  for (Candidate& candidate : *candidates) {
    Report& report = candidate.report;
    if (report.checks.empty()) report = UncheckedBadge("the check ended early");
    candidate.live = report.verified();
    PutFirst(report, CheckRecord(claim, candidate, records.badges_signed()));
    AddSealedCheck(claim, clock.Now(), report);
  }

  const Candidate& best = *std::ranges::max_element(
      *candidates, {}, [&](const Candidate& candidate) { return Merit(claim, candidate); });
  Version version{best.report, best.registrar->url()};
  for (const Candidate& candidate : *candidates) {
    const auto& entry = candidate.report.agent;
    if (entry && (candidate.live || &candidate == &best)) version.live.push_back(*entry);
  }
  return version;
}

Result<std::string> ParseVersion(std::string_view text) {
  const auto numbers = VersionNumbers(text.substr(Lower(text).starts_with('v') ? 1 : 0));
  if (numbers.size() != 3 || std::ranges::min(numbers) < 0) {
    return Invalid(Quote(text) + " is not a version such as 1.5.0");
  }
  return fmt::format("{}.{}.{}", numbers[0], numbers[1], numbers[2]);
}

}  // namespace ans::verify
