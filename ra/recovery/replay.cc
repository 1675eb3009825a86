#include "ra/recovery/replay.h"

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "base/random.h"
#include "ca/authority.h"
#include "ca/lost.h"
#include "dns/ledger/ledger.h"
#include "ra/lifecycle/closing_entry.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/outbox.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/reasons.h"
#include "ra/model/records.h"
#include "ra/operations/operations.h"
#include "ra/providers/grants.h"
#include "ra/steps/host_records.h"
#include "ra/steps/seal.h"
#include "tlog/log.h"
#include "verify/entry.h"

namespace ans::ra {
namespace {

constexpr const char* kRecovery = "recovery";
constexpr const char* kLostInRestore = "LOST_IN_RESTORE";

Cause LostCause() {
  return {kLostInRestore, "the registry was restored from a backup that lacks it"};
}

// The events that can have led to an entry. The first that the state allows is the one.
std::vector<Event> EventsBehind(const std::string& agent_state) {
  using enum Event;
  if (agent_state == "renewed") return {kRenewed};
  if (agent_state == "reinstated") return {kIntegrityRestored};
  if (agent_state == "deprecated") return {Event::kSuperseded, kServerCertificateReplaced};
  if (agent_state == "suspended") return {kIntegrityFailed, kServerCertificateReplaced};
  if (agent_state == "expired") return {kIdentityExpired};
  if (agent_state == "revoked") return {kRevoked};
  return {};
}

// Applies one entry of one of our own agents.
class EntryReplay {
 public:
  EntryReplay(Transaction& change, const tlog::Entry& entry, const Json& event,
              const verify::SealedEntry& sealed)
      : change_(change), tx_(change.tx), entry_(entry), event_(event), sealed_(sealed) {}

  // `last` is the agent's newest entry in the log.
  Status Apply(const tlog::Entry& last, Replayed& report) {
    const bool newest = last.sequence_number == entry_.sequence_number;
    if (NameIsAnothers()) return {};
    const bool new_identity = ANS_TRY(RecordIdentity());
    Registration registration = ANS_TRY(LoadOrBury());
    const bool lost = registration.cause.code == kLostInRestore;
    if (!entry_.producer_key_compromised) BarCompromisedKeys(registration);
    if (!lost && !TakeFromOutbox() && ANS_TRY(Believable(last))) ANS_TRY(Follow(registration));
    if (lost && newest) ANS_TRY(CloseLost(registration));
    ANS_TRY(MarkSealed(change_, registration, entry_.log_id, entry_.sequence_number));
    if (new_identity && registration.state == State::kSuspended) {
      change_.context.ca.HoldOwner(tx_, registration.id);
    }
    if (!newest) return {};

    if (!registration.live()) {
      AdoptRecords(registration);
      (sealed_.live() ? report.lost : report.ended).insert(sealed_.ans_name);
    } else if (!Holds(registration, CertificateKind::kIdentity, sealed_.identity_certificates) ||
               !Holds(registration, CertificateKind::kServer, sealed_.server_certificates)) {
      report.to_renew.insert(sealed_.ans_name);
    }
    return {};
  }

 private:
  static bool Holds(const Registration& registration, CertificateKind kind,
                    const std::vector<verify::SealedCertificate>& listed) {
    return registration.Current(kind)->fingerprint == listed.front().fingerprint;
  }

  // Only a forged agent can have the host and version of one that the database has sealed.
  bool NameIsAnothers() {
    return tx_
        .Find(
            "SELECT FROM ra_registrations WHERE fqdn = $1 AND version = $2 AND id <> $3 "
            "AND activated_at IS NOT NULL",
            {sealed_.host.text(), sealed_.version, sealed_.id})
        .has_value();
  }

  // A void entry may be a thief's. Its good news counts only if a sound entry came later, and its
  // bad news unless a sound one says what the lifecycle could not have led to from there.
  [[nodiscard]] Result<bool> Believable(const tlog::Entry& last) const {
    if (!entry_.producer_key_compromised) return true;
    if (last.producer_key_compromised) return sealed_.state != "reinstated";
    const auto end = ANS_TRY(verify::SealedEntry::FromEnvelope(ANS_TRY(ParseJson(last.leaf))));
    if (!end.live()) return true;
    return sealed_.live() && (sealed_.state != "deprecated" || end.state == "deprecated");
  }

  [[nodiscard]] const Json& registry() const { return event_.at("extensions").at("registry"); }

  [[nodiscard]] Cause LoggedCause() const {
    const std::map<std::string, std::string> implied{{"deprecated", kSuperseded},
                                                     {"expired", "EXPIRED"}};
    const auto found = implied.find(sealed_.state);
    const std::string code = registry().at("meta").value(
        "revocation_reason", found == implied.end() ? "" : found->second);
    return {code, code.empty() ? "" : "as the log records"};
  }

  Result<bool> RecordIdentity() {
    const verify::SealedCertificate& identity = sealed_.identity_certificates.front();
    return ca::RecordLost(
        tx_, {.serial = registry().at("/attestations/identity_certificates/0/serial"_json_pointer),
              .owner = sealed_.id,
              .provider_id = sealed_.provider_id,
              .ra_id = sealed_.ra_id,
              .host = sealed_.host.text(),
              .key_sha256 = identity.spki_sha256,
              .not_before = ANS_TRY(ParseTime(event_.value("issuedAt", ""))),
              .not_after = identity.not_after});
  }

  // An entry holds no certificate, only hashes, so an agent that was sealed after the backup cannot
  // be brought back. Left alone it could never be revoked, so it ends here, and its name stays
  // used.
  Result<Registration> LoadOrBury() {
    Result<Registration> known = LoadRegistration(tx_, sealed_.id);
    if (known && (known->activated_at || known->state == State::kPendingSeal)) return known;
    for (Registration& rival : LoadHost(tx_, sealed_.host)) {
      if (rival.pending() && rival.version.number() == sealed_.version) {
        ANS_TRY(Terminate(change_, rival, LostCause()));
      }
    }
    if (!known) InsertLost();
    Registration registration = ANS_TRY(LoadRegistration(tx_, sealed_.id));
    registration.activated_at = sealed_.time;
    registration.cause = LostCause();
    change_.Save(registration);
    return registration;
  }

  void InsertLost() {
    tx_.Exec(
        "INSERT INTO ra_providers (id, name, organization, organization_by, organization_note, "
        "signed_revocations, created_at) VALUES ($1, $2, 'unchecked', '', '', false, $3) "
        "ON CONFLICT DO NOTHING",
        {sealed_.provider_id, registry().at("meta").value("provider", ""), change_.now});
    const Profile profile{
        .name = event_.at("agent").at("name"),
        .card_url = sealed_.card_url,
        .card_hash = registry().at("attestations").value("capabilities_hash", "")};
    tx_.Exec(
        "INSERT INTO ra_registrations (id, provider_id, fqdn, version, ans_name, profile, "
        "request_sha256, created_at, state) SELECT $1, id, $3, $4, $5, $6, '', $7, 'REVOKED' "
        "FROM ra_providers WHERE lower(id) = lower($2)",
        {sealed_.id, sealed_.provider_id, sealed_.host.text(), sealed_.version, sealed_.ans_name,
         DumpJson(profile.ToJson()), sealed_.time});
    Order order = Order::New(sealed_.id, {}, sealed_.time);
    order.stage = Stage::kDone;
    SaveOrder(tx_, order);
  }

  Status CloseLost(Registration& registration) {
    const Context& context = change_.context;
    if (sealed_.live()) {
      const Json event = ClosingEvent(context.options, event_, kLostInRestore, change_.now);
      AddToOutbox(tx_, sealed_.host.text(),
                  {sealed_.id, ANS_TRY(context.log.Sign(NewUuid(), event))}, change_.now);
    } else {
      registration.cause = LoggedCause();
    }
    change_.Note(registration, "lost_in_restore", LostCause().message);
    return context.ca.RevokeOwner(tx_, sealed_.id, CrlReason(registration.cause.code));
  }

  // For its provider: an entry does not tell whether the operator barred them for all.
  void BarCompromisedKeys(const Registration& registration) {
    std::vector<verify::SealedCertificate> listed = sealed_.identity_certificates;
    listed.insert(listed.end(), sealed_.server_certificates.begin(),
                  sealed_.server_certificates.end());
    // Release 0.1.0 marked no key.
    const bool all = LoggedCause().code == kKeyCompromise &&
                     std::ranges::none_of(listed, &verify::SealedCertificate::key_compromised);
    for (const verify::SealedCertificate& certificate : listed) {
      if (!all && !certificate.key_compromised) continue;
      const auto known =
          tx_.Find("SELECT spki FROM ra_certificates WHERE sha256(spki) = $1 LIMIT 1",
                   {db::Bytes{certificate.spki_sha256}});
      DeclareCompromise(change_, {certificate.spki_sha256, known ? (*known)[0].bytes() : ""},
                        registration.provider_id, registration.id);
    }
  }

  // The lifecycle takes the same step as it did before, but its event is sealed already.
  Status Follow(Registration& registration) {
    for (const Event event : EventsBehind(sealed_.state)) {
      if (!statemachine::Apply(registration.state, event)) continue;
      ANS_TRY(change_.Fire(registration, event, LoggedCause()));
      TakeFromOutbox();
      break;
    }
    return {};
  }

  bool TakeFromOutbox() {
    const auto row = tx_.Find(
        "SELECT log_id FROM ra_outbox WHERE registration_id = $1 AND "
        "event::json #>> '{extensions,registry,agent_state}' = $2 ORDER BY position LIMIT 1",
        {sealed_.id, sealed_.state});
    return row && RemoveFromOutbox(tx_, sealed_.host.text(), (*row)[0].text());
  }

  // Has the records removed that were written after the backup. Those at the host itself may have
  // been the zone owner's, and stay.
  void AdoptRecords(const Registration& registration) {
    // Beside another version, _ans-badge is written only after sealing, so no entry need list it.
    std::vector<dns::Record> records = NameRecords(change_.context.options, registration);
    records.insert(records.end(), sealed_.records.begin(), sealed_.records.end());
    const std::string owner = HostRecords::PublisherKey(sealed_.host);
    const Grants grants(tx_, change_.context.zones, records);
    const std::vector<dns::ledger::Claim> known = dns::ledger::OfOwner(tx_, owner);
    std::vector<dns::ledger::Claim> adopted;
    for (const dns::Record& record : std::set(records.begin(), records.end())) {
      if (record.name != sealed_.host && grants.MayWrite(sealed_.provider_id, record.name) &&
          std::ranges::count(known, record, &dns::ledger::Claim::record) == 0) {
        adopted.push_back({owner, record, dns::ledger::State::kWriting});
      }
    }
    dns::ledger::Save(tx_, adopted);
    change_.Enqueue(job::kRecords, sealed_.host.text());
  }

  Transaction& change_;
  db::Tx& tx_;
  const tlog::Entry& entry_;
  const Json& event_;
  const verify::SealedEntry& sealed_;
};

// What the backup caught between being sealed and being acknowledged comes before all else.
Status AcknowledgeEarlier(const Context& context, std::int64_t first) {
  for (const db::Row& row :
       ANS_TRY(context.database.Query("SELECT lane, registration_id, log_id FROM ra_outbox "
                                      "WHERE registration_id IS NOT NULL ORDER BY position"))) {
    const std::string log_id = row[2].text();
    const auto page = ANS_TRY(context.log.reader().Entries({.log_id = log_id, .last = first - 1}));
    if (page.entries.empty()) continue;
    const Registration which{.id = row[1].text(), .host = ANS_TRY(dns::Name::Parse(row[0].text()))};
    ANS_TRY(Change(context, which, kRecovery, [&](Transaction& change, Registration& registration) {
      if (!RemoveFromOutbox(change.tx, which.host.text(), log_id)) return Status();
      return MarkSealed(change, registration, log_id, page.entries[0].sequence_number);
    }));
  }
  return {};
}

Status ReplayOne(const Context& context, const tlog::Entry& entry, Replayed& report) {
  const Json event = ANS_TRY(ParseJson(entry.leaf)).at("/payload/producer/event"_json_pointer);
  const auto read = verify::SealedEntry::FromEvent(event);
  if (!read && entry.producer_key_compromised) return {};
  const verify::SealedEntry sealed = ANS_TRY(read);
  const auto last = ANS_TRY(context.log.reader().Newest(sealed.id)).entry;
  return context.database.Transact([&](db::Tx& tx) -> Status {
    if (tx.Exec("UPDATE ra_replay SET next_entry = $1::bigint + 1 WHERE next_entry <= $1::bigint",
                {entry.sequence_number}) == 0) {
      return {};
    }
    Transaction change(context, tx, sealed.host, kRecovery);
    return In(sealed.ans_name, EntryReplay(change, entry, event, sealed).Apply(*last, report));
  });
}

}  // namespace

void PlanReplay(db::Tx& tx, std::int64_t first, std::int64_t end) {
  // One that broke off goes on from where it was.
  tx.Exec(
      "INSERT INTO ra_replay (next_entry, end_entry) VALUES ($1, $2) "
      "ON CONFLICT (only_row) DO UPDATE SET end_entry = $2",
      {first, end});
}

Status CheckReplayed(db::Database& database) {
  if (ANS_TRY(database.Query("SELECT FROM ra_replay")).empty()) return {};
  return Fail(ErrorKind::kConflict, "RECOVERY_UNFINISHED",
              "`ansd recover` did not finish; run it again");
}

Result<Replayed> ReplayEntries(const Context& context) {
  Replayed report;
  const db::Rows plan =
      ANS_TRY(context.database.Query("SELECT next_entry, end_entry FROM ra_replay"));
  if (plan.empty()) return report;
  tlog::EntryQuery query{.registrar_id = context.options.registrar_id,
                         .only_agents = true,
                         .first = plan[0][0].integer(),
                         .last = plan[0][1].integer() - 1};
  ANS_TRY(AcknowledgeEarlier(context, query.first));
  for (bool more = true; more;) {
    const tlog::EntryPage page = ANS_TRY(context.log.reader().Entries(query));
    for (const tlog::Entry& entry : page.entries) {
      ANS_TRY(ReplayOne(context, entry, report));
      query.first = entry.sequence_number + 1;
    }
    more = page.more;
  }
  ANS_TRY(context.database.Query("DELETE FROM ra_replay"));
  return report;
}

}  // namespace ans::ra
