#include "tlog/store/append.h"

#include <fmt/format.h>

#include <algorithm>
#include <unordered_map>

#include "base/digest.h"

namespace ans::tlog {
namespace {

// One array parameter, from something of each candidate.
template <typename Get>
auto Column(const Candidates& candidates, Get get) {
  std::vector<decltype(get(*candidates.front()))> values;
  values.reserve(candidates.size());
  for (const Candidate* candidate : candidates) values.push_back(get(*candidate));
  return values;
}

db::Param Texts(const Candidates& candidates, std::string Candidate::* member) {
  return Column(candidates, [&](const Candidate& c) { return std::string_view(c.*member); });
}

db::Param Binaries(const Candidates& candidates, std::string Candidate::* member) {
  return Column(candidates, [&](const Candidate& c) { return db::Bytes{c.*member}; });
}

// A fact that an event lacks is NULL.
db::Param Facts(const Candidates& candidates, std::string EventFacts::* member) {
  return Column(candidates, [&](const Candidate& c) {
    const std::string_view text = c.facts.*member;
    return text.empty() ? std::nullopt : std::optional(text);
  });
}

struct Sealed {
  Receipt receipt;
  std::string event_hash;
};

std::unordered_map<std::string, Sealed> FindSealed(db::Tx& tx, const Candidates& candidates) {
  std::unordered_map<std::string, Sealed> sealed;
  for (const db::Row& row : tx.Query("SELECT log_id, sequence_number, leaf_hash, event_hash "
                                     "FROM tlog_entries WHERE log_id = ANY($1::uuid[])",
                                     {Texts(candidates, &Candidate::log_id)})) {
    sealed[row[0].text()] = {{row[1].integer(), row[2].bytes(), true}, row[3].bytes()};
  }
  return sealed;
}

// Which registrar has sealed entries for which agent ids and names.
class Claims {
 public:
  // Looks up only what stands against the claims of `guests`.
  Claims(db::Tx& tx, const Candidates& guests) {
    if (guests.empty()) return;
    for (const db::Row& row : tx.Query(
             "SELECT taken.name, taken.registrar_id "
             "FROM unnest($1::uuid[], $2::text[], $3::text[], $4::text[]) "
             "  AS c(agent_id, short_name, ans_name, registrar_id), LATERAL ("
             "  (SELECT c.agent_id::text AS name, e.registrar_id FROM tlog_entries e "
             "   WHERE e.agent_id = c.agent_id AND e.registrar_id <> c.registrar_id LIMIT 1) "
             "  UNION ALL (SELECT c.short_name, e.registrar_id FROM tlog_entries e "
             "   WHERE e.short_name = c.short_name AND e.registrar_id <> c.registrar_id LIMIT 1) "
             "  UNION ALL (SELECT c.ans_name, e.registrar_id FROM tlog_entries e "
             "   WHERE e.ans_name = c.ans_name AND e.registrar_id <> c.registrar_id LIMIT 1)"
             ") taken",
             {Facts(guests, &EventFacts::agent_id), Facts(guests, &EventFacts::short_name),
              Facts(guests, &EventFacts::ans_name), Facts(guests, &EventFacts::registrar_id)})) {
      owners_.emplace(row[0].text(), row[1].text());
    }
  }

  Status Check(const EventFacts& facts) const {
    for (const std::string* name : {&facts.agent_id, &facts.short_name, &facts.ans_name}) {
      const auto [first, end] = owners_.equal_range(*name);
      if (std::any_of(first, end, [&](auto& row) { return row.second != facts.registrar_id; })) {
        return Forbidden(fmt::format("event: {} is another registrar's agent", *name));
      }
    }
    return {};
  }

  void Add(const EventFacts& facts) {
    for (const std::string* name : {&facts.agent_id, &facts.short_name, &facts.ans_name}) {
      owners_.emplace(*name, facts.registrar_id);
    }
  }

 private:
  std::unordered_multimap<std::string, std::string> owners_;
};

}  // namespace

std::int64_t LockLog(db::Tx& tx, const LogOptions& options) {
  // The time-out ends the session of a frozen instance, whose transaction can then never commit.
  // And a commit that is not on disk must not be acknowledged, whatever the server's default.
  const auto timeout = std::chrono::ceil<std::chrono::milliseconds>(options.sequencer_timeout);
  const db::Row state = tx.One(
      "SELECT partitioned_until, set_config('idle_in_transaction_session_timeout', $1, true), "
      "CASE current_setting('synchronous_commit') "
      "WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END "
      "FROM tlog_state FOR UPDATE",
      {timeout.count()});
  return state[0].integer();
}

void AddPartitions(db::Tx& tx, std::int64_t partitioned_until, std::int64_t tree_size,
                   const LogOptions& options) {
  while (partitioned_until <= tree_size) {
    partitioned_until =
        tx.One("SELECT tlog_add_partitions($1)", {options.partition_entries})[0].integer();
  }
}

Result<Candidate> Candidate::Of(Submission submission, EventFacts facts, const SigningKey& log_key,
                                Time now) {
  Envelope envelope{std::move(submission)};
  envelope.signature = ANS_TRY(log_key.Sign(envelope.SignedBytes(), now));
  std::string leaf = envelope.Leaf();
  if (leaf.size() > kMaxLeafBytes) {
    return Fail(ErrorKind::kTooLarge, "EVENT_TOO_LARGE",
                fmt::format("event: its entry would have {} bytes, and the limit is {}",
                            leaf.size(), kMaxLeafBytes));
  }
  std::string leaf_hash = LeafHash(leaf);
  return Candidate{.facts = std::move(facts),
                   .log_id = std::move(envelope.submission.log_id),
                   .key_id = std::move(envelope.submission.key_id),
                   .event_hash = Sha256(envelope.submission.event),
                   .leaf = std::move(leaf),
                   .leaf_hash = std::move(leaf_hash)};
}

Admission Admit(db::Tx& tx, const Candidates& candidates, std::int64_t tree_size,
                std::string_view own_registrar) {
  // Our own events are never refused over a name, or a guest could block us by claiming it first.
  const auto is_guest = [&](const Candidate* c) { return c->facts.registrar_id != own_registrar; };
  Candidates guests;
  std::ranges::copy_if(candidates, std::back_inserter(guests), is_guest);
  Claims claims(tx, guests);
  auto sealed = FindSealed(tx, candidates);

  Admission admission;
  const auto admit = [&](const Candidate* candidate) -> Result<Receipt> {
    if (const auto found = sealed.find(candidate->log_id); found != sealed.end()) {
      if (found->second.event_hash == candidate->event_hash) return found->second.receipt;
      return Fail(ErrorKind::kConflict, "LOG_ID_TAKEN",
                  "log_id: " + candidate->log_id + " was sealed with another event");
    }
    if (is_guest(candidate)) ANS_TRY(claims.Check(candidate->facts));
    if (!guests.empty()) claims.Add(candidate->facts);
    const std::int64_t number = tree_size + std::ssize(admission.fresh);
    admission.fresh.push_back(candidate);
    sealed[candidate->log_id] = {{number, candidate->leaf_hash, true}, candidate->event_hash};
    return Receipt{number, candidate->leaf_hash};
  };
  for (const Candidate* candidate : candidates) admission.receipts.push_back(admit(candidate));
  return admission;
}

std::vector<std::string> InsertEntries(db::Tx& tx, const Candidates& fresh, Frontier& tree,
                                       Time now) {
  const std::int64_t last = tree.size() - 1;
  std::vector<std::string> rows =
      Column(fresh, [&](const Candidate& c) { return tree.Append(c.leaf_hash); });
  std::vector<db::Bytes> hashes(rows.size());
  std::ranges::transform(rows, hashes.begin(), [](const auto& row) { return db::Bytes{row}; });
  tx.Send(
      "WITH hashes AS (INSERT INTO tlog_hashes (sequence_number, hashes) "
      "  SELECT $1::bigint + n, h FROM unnest($3::bytea[]) WITH ORDINALITY AS r(h, n)), "
      "counts AS (UPDATE tlog_producer_keys SET signatures = signatures + n, last_used_at = $2 "
      "  FROM (SELECT id, count(*) AS n FROM unnest($4::text[]) id GROUP BY id) used "
      "  WHERE key_id = used.id) "
      "INSERT INTO tlog_entries (sequence_number, producer_key_id, log_id, agent_id, ra_id, "
      "  registrar_id, short_name, ans_name, host, event_hash, leaf_hash, leaf) "
      "SELECT $1::bigint + generate_series(1, cardinality($4::text[])), unnest($4::text[]), "
      "  unnest($5::uuid[]), unnest($6::uuid[]), unnest($7::text[]), unnest($8::text[]), "
      "  unnest($9::text[]), unnest($10::text[]), unnest($11::text[]), unnest($12::bytea[]), "
      "  unnest($13::bytea[]), unnest($14::bytea[])",
      {last, now, hashes, Texts(fresh, &Candidate::key_id), Texts(fresh, &Candidate::log_id),
       Facts(fresh, &EventFacts::agent_id), Facts(fresh, &EventFacts::ra_id),
       Facts(fresh, &EventFacts::registrar_id), Facts(fresh, &EventFacts::short_name),
       Facts(fresh, &EventFacts::ans_name), Facts(fresh, &EventFacts::host),
       Binaries(fresh, &Candidate::event_hash), Binaries(fresh, &Candidate::leaf_hash),
       Binaries(fresh, &Candidate::leaf)});
  return rows;
}

}  // namespace ans::tlog
