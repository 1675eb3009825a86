#include "ra/steps/dnssec.h"

#include <algorithm>

#include "dns/lookup/resolver.h"
#include "dns/zones.h"

namespace ans::ra {
namespace {

using Answers = std::vector<std::pair<dns::Question, dns::Answer>>;

bool IsAbout(const dns::Question& question, const dns::Record& record) {
  return record.name == question.name && record.type == question.type;
}

Result<Answers> AskAbout(const Context& context, const dns::Name& host,
                         const std::vector<dns::Record>& records) {
  std::vector<dns::Question> questions;
  for (const dns::Record& record : records) {
    if (questions.empty() || !IsAbout(questions.back(), record)) {
      questions.push_back({record.name, record.type});
    }
  }
  const dns::ZoneServers servers = ANS_TRY(context.zones.authority().Locate(host));
  Answers answers;
  for (auto& outcome : context.resolver.LookupAll(questions, &servers)) {
    dns::Answer answer = ANS_TRY(std::move(outcome));
    if (answer.security == dns::Security::kBogus) {
      return Unavailable("DNSSEC is bogus: " + answer.reason);
    }
    answers.emplace_back(questions[answers.size()], std::move(answer));
  }
  return answers;
}

std::string DnssecOf(const Answers& answers) {
  const auto secure = [](const auto& each) {
    return each.second.security == dns::Security::kSecure;
  };
  return std::ranges::all_of(answers, secure) ? "validated" : "unsigned";
}

}  // namespace

Result<Validation> ValidateDnssec(const Context& context, const dns::Name& host,
                                  const std::vector<dns::Record>& seen) {
  const Answers answers = ANS_TRY(AskAbout(context, host, seen));
  Validation validation{DnssecOf(answers), std::chrono::seconds(context.options.record_ttl)};
  for (const auto& [question, answer] : answers) {
    for (const dns::Record& record : seen) {
      if (answer.security == dns::Security::kSecure && IsAbout(question, record) &&
          std::ranges::count(answer.records, record) == 0) {
        return Unavailable("asked with DNSSEC, the name servers do not give " +
                           dns::ZoneLine(record));
      }
    }
    for (const dns::Record& record : answer.records) {
      if (record.type != dns::Type::kTlsa) continue;
      validation.tlsa_ttl =
          std::max<Duration>(validation.tlsa_ttl, std::chrono::seconds(record.ttl));
    }
  }
  return validation;
}

Result<std::string> PresentDnssec(const Context& context, const Registration& registration) {
  std::vector<dns::Record> sealed = registration.findings.records;
  const auto& tlsa = registration.Current(CertificateKind::kServer)->records_seen;
  sealed.insert(sealed.end(), tlsa.begin(), tlsa.end());
  return DnssecOf(ANS_TRY(AskAbout(context, registration.host, sealed)));
}

}  // namespace ans::ra
