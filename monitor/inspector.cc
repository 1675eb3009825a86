#include "monitor/inspector.h"

#include <fmt/format.h>

#include <algorithm>
#include <mutex>

#include "base/digest.h"
#include "base/http/url.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "dns/lookup/authority.h"
#include "dns/lookup/resolver.h"
#include "verify/documents.h"

namespace ans::monitor {

using Subject = std::pair<dns::Name, dns::Type>;

// A file by its record type and URL.
using Document = std::pair<std::string, std::string>;

struct Served {
  dns::Name zone;
  std::optional<bool> alias;
  std::map<Subject, Result<dns::Answer>> answers;
  std::map<Document, verify::Finding> documents;
  Absences gone;  // those that have lasted
};

namespace {

// With the hash of each, as "sha256:...".
std::map<Document, std::string> DocumentsOf(const SealedAgent& agent) {
  std::map<Document, std::string> documents;
  if (!agent.card_hash.empty()) documents[{kCard, agent.card_url}] = FormatDigest(agent.card_hash);
  for (const auto& schema : agent.schemas)
    documents[{kSchema, schema.url}] = FormatDigest(schema.hash);
  return documents;
}

std::string AbsenceKey(const SealedAgent& agent, const Document& document) {
  return agent.id + " " + document.second;
}

std::string RecordTypeOf(const Subject& subject) {
  const auto& [name, type] = subject;
  return type == dns::Type::kTxt ? std::string(name.first_label()) : dns::TypeName(type);
}

std::set<Subject> SubjectsOf(const SealedAgent& agent) {
  std::set<Subject> subjects;
  for (const dns::Record& record : agent.records) subjects.emplace(record.name, record.type);
  // It is not sealed beside another version, yet a forged one would mislead.
  if (const auto badge = agent.host.Child(dns::kAnsBadgePrefix)) {
    subjects.emplace(*badge, dns::Type::kTxt);
  }
  return subjects;
}

// Weighs what was served for one agent of a host. Pure.
class Judge {
 public:
  Judge(const SealedHost& host, const Served& served, const std::set<std::string>& excuses,
        const SealedAgent& agent)
      : host_(host),
        served_(served),
        excuses_(excuses),
        agent_(agent),
        verdict_{.agent = agent, .zone = served.zone, .alias = served.alias} {}

  Verdict Run() && {
    for (const Subject& subject : SubjectsOf(agent_)) CheckRecords(subject);
    CheckDomain();
    for (const auto& [document, hash] : DocumentsOf(agent_)) CheckDocument(document, hash);
    return std::move(verdict_);
  }

 private:
  [[nodiscard]] bool AnyVersion(const auto& has) const {
    return std::ranges::any_of(host_, [&](const auto& version) { return has(version.second); });
  }

  [[nodiscard]] bool Foreign(const dns::Record& record) const {
    return dns::SpeaksForAnAgent(record) && !excuses_.contains(Unsealed::DigestOf(record)) &&
           !AnyVersion([&](const SealedAgent& version) {
             return std::ranges::count(version.records, record) > 0 ||
                    std::ranges::count(version.other_records, record) > 0;
           });
  }

  // A suspension takes `_ans-badge` away, and its owner need not put it back.
  [[nodiscard]] bool Required(const dns::Record& record) const {
    return !agent_.ever_suspended || record.name.first_label() != dns::kAnsBadgePrefix;
  }

  void CheckRecords(const Subject& subject) {
    // The owner may make the host a CNAME, and nothing can stand beside that.
    if (subject.first == agent_.host && served_.alias == true) return;
    const Result<dns::Answer>& answer = served_.answers.at(subject);
    if (!answer) {
      verdict_.unknown = answer.error().message;
      return;
    }
    const auto add = [&](const char* failure, const std::optional<dns::Record>& sealed,
                         const std::string& actual) {
      verdict_.findings.push_back({RecordTypeOf(subject), failure, sealed ? sealed->value : "",
                                   actual, subject.first.text(), answer->packet, "", sealed});
    };
    const auto& found = answer->records;
    const auto foreign =
        std::ranges::find_if(found, [&](const dns::Record& record) { return Foreign(record); });
    for (const dns::Record& record : agent_.records) {
      if (Subject(record.name, record.type) != subject || !Required(record)) continue;
      if (answer->security == dns::Security::kBogus) {
        add("DNSSEC_BOGUS", record, answer->reason);
      } else if (std::ranges::count(found, record) == 0) {
        // Like the host's addresses, how HTTPS reaches it is the owner's to say.
        if (record.type == dns::Type::kHttps && !found.empty()) continue;
        const bool replaced = foreign != found.end();
        add(replaced ? "MISMATCH" : "MISSING", record, replaced ? foreign->value : "");
      } else if (agent_.dnssec_status == "validated" &&
                 answer->security == dns::Security::kInsecure) {
        add("DNSSEC_STRIPPED", record, record.value);
      }
    }
    if (foreign != found.end()) add("UNEXPECTED", std::nullopt, foreign->value);
  }

  // An expired or parked domain still answers, but with nothing that any version sealed.
  void CheckDomain() {
    const bool may_be_held = AnyVersion([&](const SealedAgent& version) {
      return std::ranges::any_of(version.records, [&](const dns::Record& record) {
        if (record.name == agent_.host && served_.alias == true) return false;
        const auto& answer = served_.answers.at({record.name, record.type});
        // Many a web host serves this very HTTPS record for any name.
        return !answer || answer->security == dns::Security::kBogus ||
               (record.type != dns::Type::kHttps &&
                std::ranges::count(answer->records, record) > 0);
      });
    });
    if (may_be_held || verdict_.findings.empty() || agent_.records.empty()) return;
    Finding lost = verdict_.findings.front();
    lost.record_type = kDomain;
    lost.failure_type = "DOMAIN_LOST";
    lost.sealed = agent_.records.front();
    verdict_.findings.push_back(std::move(lost));
  }

  void CheckDocument(const Document& document, const std::string& sealed_hash) {
    const verify::Finding& found = served_.documents.at(document);
    if (const auto gone = served_.gone.find(AbsenceKey(agent_, document));
        gone != served_.gone.end()) {
      verdict_.findings.push_back(
          {.record_type = document.first,
           .failure_type = "MISMATCH",
           .expected_value = sealed_hash,
           .actual_value =
               fmt::format("HTTP {} since {}", found.missing_status, FormatTime(gone->second)),
           .location = document.second,
           .content_sha256 = FormatDigest(Sha256(""))});
      return;
    }
    if (found.outcome == verify::Outcome::kCouldNotCheck) {
      verdict_.unknown = found.reason;
      return;
    }
    // Versions may share a URL.
    const auto has_it = [&](const SealedAgent& version) {
      return DocumentsOf(version)[document] == found.found_hash ||
             (version.card_url == document.second && !version.unsigned_card_hash.empty() &&
              FormatDigest(version.unsigned_card_hash) == found.unsigned_hash);
    };
    if (AnyVersion(has_it) || excuses_.contains(found.found_hash) ||
        excuses_.contains(found.unsigned_hash)) {
      return;
    }
    verdict_.findings.push_back({.record_type = document.first,
                                 .failure_type = "MISMATCH",
                                 .expected_value = sealed_hash,
                                 .actual_value = found.found_hash,
                                 .location = document.second,
                                 .content_sha256 = found.bytes_hash});
  }

  const SealedHost& host_;
  const Served& served_;
  const std::set<std::string>& excuses_;
  const SealedAgent& agent_;
  Verdict verdict_;
};

std::vector<Verdict> JudgeAll(const SealedHost& host, const Served& served,
                              const Unsealed& unsealed) {
  std::vector<Verdict> verdicts;
  for (const auto& [id, agent] : host) {
    Verdict verdict = Judge(host, served, unsealed.implied, agent).Run();
    // Only what is sealed ends a suspension.
    if (const std::size_t strict = verdict.findings.size();
        strict > 0 && agent.in_good_standing()) {
      verdict = Judge(host, served, unsealed.digests, agent).Run();
      verdict.excused = verdict.findings.size() < strict;
    }
    verdicts.push_back(std::move(verdict));
  }
  return verdicts;
}

}  // namespace

Inspector::Inspector(const dns::Authority& authority, const dns::Resolver& resolver,
                     http::Fetcher& fetcher, int fetches_per_host, const Clock& clock,
                     Duration missing_period)
    : authority_(authority),
      resolver_(resolver),
      fetcher_(fetcher),
      clock_(clock),
      missing_period_(missing_period),
      fetches_per_host_(fetches_per_host) {}

Result<std::vector<Verdict>> Inspector::Inspect(Source& source, const dns::Name& host) {
  SealedHost agents = ANS_TRY(source.Sealed(host));
  // A void entry neither convicts its agent nor excuses another.
  std::vector<Verdict> verdicts;
  for (const auto& [id, agent] : agents) {
    if (!agent.void_entry) continue;
    verdicts.push_back(
        {.agent = agent, .unknown = "the producer key that signed its entry is compromised"});
  }
  std::erase_if(agents, [](const auto& each) { return each.second.void_entry; });
  for (Verdict& verdict : ANS_TRY(Compare(source, host, agents)))
    verdicts.push_back(std::move(verdict));
  return verdicts;
}

Result<std::vector<Verdict>> Inspector::Compare(Source& source, const dns::Name& host,
                                                const SealedHost& agents) {
  if (agents.empty()) return std::vector<Verdict>();
  Served seen;
  ObserveRecords(agents, seen);
  ObserveDocuments(agents, seen);
  ANS_TRY(WeighAbsences(source, host, agents, seen));
  std::vector<Verdict> verdicts = JudgeAll(agents, seen, {});
  if (std::ranges::all_of(verdicts, [](const Verdict& each) { return each.findings.empty(); })) {
    return verdicts;
  }

  // Asked after the look, so that it covers whatever the lifecycle had done by then.
  const Unsealed unsealed = ANS_TRY(source.NotSealed(host));
  std::set<std::string> log_ids;
  for (const auto& [id, agent] : agents) log_ids.insert(agent.log_id);
  verdicts = JudgeAll(agents, seen, unsealed);
  if (!unsealed.changing && log_ids == unsealed.log_ids) return verdicts;
  for (Verdict& verdict : verdicts) {
    if (!verdict.findings.empty()) verdict.unknown = "the host's registrations are changing";
    verdict.findings.clear();
  }
  return verdicts;
}

Status Inspector::WeighAbsences(Source& source, const dns::Name& host, const SealedHost& agents,
                                Served& seen) const {
  const Absences before = ANS_TRY(source.Missing(host));
  Absences after;  // forgets the agents that have ended
  for (const auto& [id, agent] : agents) {
    for (const auto& [document, hash] : DocumentsOf(agent)) {
      const std::string key = AbsenceKey(agent, document);
      if (before.contains(key)) after.emplace(key, before.at(key));
      const verify::Finding found = verify::WeighAbsence(seen.documents.at(document), key, after,
                                                         clock_.Now(), missing_period_);
      if (found.missing_status != 0 && found.outcome == verify::Outcome::kFailed)
        seen.gone[key] = after.at(key);
    }
  }
  return after == before ? Status() : source.KeepMissing(host, after);
}

void Inspector::ObserveRecords(const SealedHost& agents, Served& seen) const {
  std::set<Subject> subjects;
  for (const auto& [id, agent] : agents) subjects.merge(SubjectsOf(agent));
  const Subject alias{agents.begin()->second.host, dns::Type::kCname};
  subjects.insert(alias);
  std::vector<dns::Question> questions;
  questions.reserve(subjects.size());
  for (const auto& [name, type] : subjects) questions.push_back({name, type});

  const auto ask = [&]() -> Result<std::vector<Result<dns::Answer>>> {
    const dns::ZoneServers servers = ANS_TRY(authority_.Locate(alias.first));
    seen.zone = servers.zone;
    auto answers = resolver_.LookupAll(questions, &servers);
    const auto bogus = [](const Result<dns::Answer>& answer) {
      return answer && answer->security == dns::Security::kBogus;
    };
    // The chain of trust comes through our own resolvers, and without them all looks bogus.
    if (std::ranges::any_of(answers, bogus)) ANS_TRY(resolver_.Lookup(seen.zone, dns::Type::kSoa));
    return answers;
  };
  const auto answers = ask();
  for (std::size_t i = 0; i < questions.size(); ++i) {
    seen.answers.emplace(Subject(questions[i].name, questions[i].type),
                         answers ? answers->at(i) : Failure(answers.error()));
  }
  if (const auto& answer = seen.answers.at(alias);
      answer && answer->security != dns::Security::kBogus) {
    seen.alias = !answer->records.empty();
  }
}

// Exactly by host and port, so that a server that hangs holds up only those who use it.
std::shared_ptr<async::Semaphore> Inspector::TurnsAt(const std::string& url) {
  const http::Url parsed = http::Url::Parse(url).value_or(http::Url());
  const std::lock_guard lock(mutex_);
  std::erase_if(turns_, [](const auto& each) { return each.second.expired(); });
  auto& known = turns_[fmt::format("{}:{}", Lower(parsed.host), parsed.port)];
  auto turns = known.lock();
  if (!turns) known = turns = std::make_shared<async::Semaphore>(fetches_per_host_);
  return turns;
}

void Inspector::ObserveDocuments(const SealedHost& agents, Served& seen) {
  // One at a time, so that a host holds no more than one body in memory.
  for (const auto& [id, agent] : agents) {
    for (const auto& [document, hash] : DocumentsOf(agent)) {
      if (seen.documents.contains(document)) continue;
      const auto& [kind, url] = document;
      const std::shared_ptr<async::Semaphore> turns = TurnsAt(url);
      const std::lock_guard turn(*turns);
      seen.documents[document] = kind == kCard ? verify::CheckCard(fetcher_, url, {})
                                               : verify::CheckSchema(fetcher_, {.url = url});
    }
  }
}

}  // namespace ans::monitor
