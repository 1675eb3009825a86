#include "ra/integrity/remediation.h"

#include <algorithm>

#include "base/steady_clock.h"
#include "dns/zones.h"
#include "monitor/report.h"
#include "ra/integrity/local_source.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/outbox.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/reasons.h"
#include "ra/model/reinstatement.h"
#include "ra/model/void_entries.h"
#include "ra/steps/host_records.h"

namespace ans::ra::integrity {
namespace {

// Two looks that are further apart than this many rechecks say nothing of the time between them.
constexpr int kRechecksInAGap = 3;

// Acts on what the registry has just seen of one live agent.
class Ruling {
 public:
  Ruling(Transaction& change, const Options& options, const HostRecords& host,
         Registration& registration, const monitor::Verdict& verdict)
      : change_(change),
        options_(options),
        host_(host),
        registration_(registration),
        verdict_(verdict) {}

  // Returns whether the agent must be looked at again.
  Result<bool> Make() {
    for (const monitor::Finding& finding : verdict_.findings) {
      if (!Ours(finding)) faults_.push_back(&finding);
    }
    const bool drift = faults_.size() < verdict_.findings.size();
    // What a consent covers is put back too. It still counts, since the zone may have moved.
    const auto consented = [&](const monitor::Finding* fault) {
      return fault->sealed && host_.consented.contains(*fault->sealed);
    };
    if (drift || std::ranges::any_of(faults_, consented)) AskForRepair();
    FollowAlias();
    if (verdict_.unknown.empty()) RefuteVotes();
    if (!faults_.empty()) return OnFaults();

    const bool suspended = registration_.state == State::kSuspended;
    if (!verdict_.unknown.empty()) return suspended || Case() || Confirmable();
    if (suspended && drift) return true;
    CloseCase();
    if (suspended) ANS_TRY(change_.Fire(registration_, Event::kIntegrityRestored));
    if (!verdict_.excused && ReinstatementUnconfirmed(change_.tx, registration_.id)) {
      change_.Note(registration_, "seen_as_sealed");
    }
    return false;
  }

 private:
  // What is wrong with a record that we publish is ours to mend, unless the world no longer finds
  // its zone: then a zone further up answers.
  [[nodiscard]] bool Ours(const monitor::Finding& finding) const {
    if (!finding.sealed || !host_.managed.contains(*finding.sealed)) return false;
    const auto zone = change_.context.zones.ManagedZone(finding.sealed->name);
    return zone && verdict_.zone.IsWithin(*zone);
  }

  void FollowAlias() {
    Findings& findings = registration_.findings;
    if (verdict_.alias.value_or(findings.host_is_alias) == findings.host_is_alias) return;
    findings.SetAlias(!findings.host_is_alias);
    SaveFindings(change_.tx, registration_);
    change_.Enqueue(job::kRecords, registration_.host.text());
  }

  void AskForRepair() {
    change_.tx.Exec(
        "INSERT INTO ra_monitor_repairs VALUES ($1, $2) ON CONFLICT (fqdn) DO UPDATE SET asked_at "
        "= $2",
        {registration_.host.text(), change_.now});
    change_.Enqueue(job::kRecords, registration_.host.text());
  }

  // So that a false report cannot later help to make up a quorum.
  void RefuteVotes() {
    std::vector<std::string> wrong;
    wrong.reserve(faults_.size());
    for (const monitor::Finding* fault : faults_) wrong.push_back(fault->record_type);
    change_.tx.Exec(
        "UPDATE ra_monitor_votes SET refuted = true WHERE registration_id = $1 AND NOT refuted "
        "AND record_type <> ALL ($2::text[])",
        {registration_.id, wrong});
  }

  // Whether a quorum is waiting for the registry to be able to see.
  bool Confirmable() {
    const db::Rows parts = change_.tx.Query(
        "SELECT DISTINCT record_type FROM ra_monitor_votes WHERE registration_id = $1",
        {registration_.id});
    return std::ranges::any_of(parts, [&](const db::Row& part) { return Agreed(part[0].text()); });
  }

  bool Agreed(const std::string& record_type) {
    return registration_.state == State::kActive &&
           HasQuorum(change_.tx, options_, registration_.id, record_type, change_.now);
  }

  std::optional<db::Row> Case() {
    return change_.tx.Find(
        "SELECT seen_wrong_at, domain_lost_at FROM ra_monitor_cases WHERE registration_id = $1",
        {registration_.id});
  }

  void CloseCase() {
    change_.tx.Exec("DELETE FROM ra_monitor_cases WHERE registration_id = $1", {registration_.id});
  }

  Result<bool> OnFaults() {
    // Time in which we were down, or could not see, counts against nobody. If the clock has gone
    // back, that time is negative, and the deadlines go back with it.
    const auto before = Case();
    Duration unseen = before ? change_.now - (*before)[0].time() : 0s;
    if (std::chrono::abs(unseen) <= kRechecksInAGap * options_.recheck) unseen = 0s;

    const auto lost_at =
        DomainDeadline(before ? (*before)[1].optional_time() : std::nullopt, unseen);
    if (lost_at && *lost_at <= change_.now) {
      return Revoke(Event::kDomainLost,
                    {kDomainLost, "none of the host's sealed records has been served for " +
                                      FormatDuration(options_.domain_loss_period)});
    }
    if (registration_.state == State::kSuspended) {
      registration_.due_at = registration_.due_at.value_or(change_.now) + unseen;
      if (unseen != 0s) change_.Save(registration_);
      NoteObstacle();
      if (registration_.due_at <= change_.now) {
        return Revoke(Event::kRemediationOver,
                      {kIntegrityFailure,
                       "the remediation period is over: " + monitor::Describe(*faults_.front())});
      }
    }
    for (const monitor::Finding* fault : faults_) {
      if (!Agreed(fault->record_type)) continue;
      ANS_TRY(change_.Fire(registration_, Event::kIntegrityFailed,
                           {kIntegrityFailure, monitor::Describe(*fault)}));
    }
    if (registration_.state != State::kSuspended && !lost_at) {
      CloseCase();
      return !verdict_.unknown.empty() && Confirmable();
    }
    change_.tx.Exec(
        "INSERT INTO ra_monitor_cases VALUES ($1, $2, $3) ON CONFLICT (registration_id) DO UPDATE "
        "SET seen_wrong_at = $2, domain_lost_at = $3",
        {registration_.id, change_.now, lost_at});
    return true;
  }

  // Tells the owner what keeps the agent suspended, when that has changed.
  void NoteObstacle() {
    const std::string obstacle = Describe(*faults_.front());
    const auto last = change_.tx.Find(
        "SELECT detail FROM ra_history WHERE registration_id = $1 AND event IN "
        "('integrity_failed', 'still_suspended') ORDER BY position DESC LIMIT 1",
        {registration_.id});
    if (last && (*last)[0].text().ends_with(obstacle)) return;
    change_.Note(registration_, "still_suspended", obstacle);
  }

  // When the loss of the domain will have lasted; none if it is not lost.
  std::optional<Time> DomainDeadline(std::optional<Time> known, Duration unseen) {
    const auto lost = [](const monitor::Finding* fault) {
      return fault->record_type == monitor::kDomain;
    };
    if (std::ranges::none_of(faults_, lost)) return std::nullopt;
    if (known) return *known + unseen;
    change_.Note(registration_, "domain_missing", "none of the host's sealed records is served");
    return change_.now + options_.domain_loss_period;
  }

  Result<bool> Revoke(Event event, const Cause& cause) {
    CloseCase();
    ANS_TRY(change_.Fire(registration_, event, cause));
    return false;
  }

  Transaction& change_;
  const Options& options_;
  const HostRecords& host_;
  Registration& registration_;
  const monitor::Verdict& verdict_;
  std::vector<const monitor::Finding*> faults_;  // the findings that are the owner's to mend
};

Result<jobs::Next> Rule(Transaction& change, const Options& options, const dns::Name& name,
                        const HostRecords& host, const std::vector<monitor::Verdict>& verdicts) {
  std::vector<Registration> registrations = LoadProved(change.tx, name);
  jobs::Next next = jobs::kDone;
  const auto again = [&](Time when) { next = std::min(when, next.value_or(when)); };
  bool lost = false;
  for (Registration& registration : registrations) {
    if (!registration.live()) continue;
    const auto verdict = std::ranges::find_if(verdicts, [&](const monitor::Verdict& each) {
      return each.agent.log_id == registration.log_id;
    });
    if (verdict == verdicts.end() &&
        NewestIsVoid(change.tx, registration.id, change.context.options.registrar_id)) {
      again(change.now + options.recheck);
      continue;
    }
    // It, or its records, changed during the look.
    if (verdict == verdicts.end() || HasUnsealedEvents(change.tx, registration.id) ||
        std::ranges::count(host.registrations, registration.log_id, &Registration::log_id) == 0) {
      again(change.now + 1s);
    } else if (ANS_TRY(Ruling(change, options, host, registration, *verdict).Make())) {
      again(change.now + options.recheck);
    } else if (registration.cause.code == kDomainLost) {
      lost = true;
    }
  }
  for (Registration& version : registrations) {
    if (!lost || !statemachine::Apply(version.state, Event::kDomainLost)) continue;
    ANS_TRY(
        change.Fire(version, Event::kDomainLost, {kDomainLost, "with the host's other versions"}));
  }
  return next;
}

}  // namespace

Result<jobs::Next> Adjudicate(const Context& context, const Options& options,
                              monitor::Inspector& inspector, const std::string& host) {
  const dns::Name name = ANS_TRY(dns::Name::Parse(host));
  const HostRecords records = ANS_TRY(HostRecords::Load(context, name));
  LocalSource source(context);
  const std::vector<monitor::Verdict> verdicts = ANS_TRY(inspector.Inspect(source, name));
  if (async::Cancelled()) return Unavailable("stopping");
  return context.database.Transact([&](db::Tx& tx) {
    Transaction change(context, tx, name, kSystem);
    return Rule(change, options, name, records, verdicts);
  });
}

bool HasQuorum(db::Tx& tx, const Options& options, const std::string& registration_id,
               const std::string& record_type, Time now) {
  const db::Row votes = tx.One(
      "SELECT count(*) FROM ra_monitor_votes JOIN ra_monitors m ON m.id = monitor_id "
      "WHERE registration_id = $1 AND record_type = $2 AND reported_at >= $3 AND NOT refuted "
      "AND retired_at IS NULL AND received_at <= $4",
      {registration_id, record_type, now - options.window, now + kClockTolerance});
  return votes[0].integer() >= options.quorum;
}

}  // namespace ans::ra::integrity
