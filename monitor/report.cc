#include "monitor/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "dns/wire/message.h"

namespace ans::monitor {
namespace {

constexpr std::string_view kRecordTypes =
    "_ans _ra-badge _ans-badge TLSA HTTPS SVCB agent_card schema domain";

// In milliseconds, since a report must be newer than the last to be heard.
std::string Timestamp(Time time) {
  std::string text = FormatTime(time);
  return text.insert(text.size() - 1, fmt::format(".{:03}", UnixMillis(time) % 1000));
}

// Others' bytes, as text that reads back as it was signed.
std::string Shown(std::string_view text) { return std::string(Truncate(Printable(text), 2000)); }

Json EvidenceOf(const Finding& finding) {
  if (!finding.dns_answer.empty()) {
    return {{"name", finding.location}, {"dns_answer", Base64(finding.dns_answer)}};
  }
  return {{"url", finding.location}, {"content_sha256", finding.content_sha256}};
}

Status CheckEvidence(const Fields& evidence, std::string_view record_type) {
  if (record_type != kCard && record_type != kSchema) {
    const auto packet = FromBase64(ANS_TRY(evidence.String("dns_answer")));
    if (packet && dns::wire::ParseMessage(*packet)) return {};
    return evidence.Refuse("dns_answer", "must be a DNS message in base64");
  }
  ANS_TRY(evidence.String("url"));
  ANS_TRY(
      In(evidence.Path("content_sha256"), ParseDigest(ANS_TRY(evidence.String("content_sha256")))));
  return {};
}

}  // namespace

std::string Describe(const Finding& finding) {
  return fmt::format("{} {} at {}", finding.record_type, finding.failure_type, finding.location);
}

Result<std::vector<Report>> SignReports(const Verdict& verdict, const certs::Signer& signer,
                                        const std::string& worker_id, Time now) {
  const SealedAgent& agent = verdict.agent;
  const std::string monitor_id = signer.public_key().thumbprint();
  std::vector<Report> reports;
  const auto add = [&](const char* event_type, const std::string& summary, Json report) -> Status {
    report.update({{"event_type", event_type},
                   {"event_timestamp", Timestamp(now)},
                   {"monitor_id", monitor_id},
                   {"worker_id", worker_id},
                   {"registrar_id", agent.registrar_id},
                   {"log_id", agent.log_id},
                   {"fqdn", agent.host.text()},
                   {"ans_name", agent.ans_name}});
    const std::string signature =
        ANS_TRY(certs::SignDetached(signer, {.kid = monitor_id, .time = now}, report));
    report["signature"] = signature;
    reports.push_back({event_type, agent.ans_name + ": " + summary, DumpJson(report)});
    return {};
  };

  std::set<std::string> reported;
  for (const Finding& finding : verdict.findings) {
    if (!reported.insert(finding.record_type).second) continue;
    const Json check{{"record_type", finding.record_type},
                     {"failure_type", finding.failure_type},
                     {"expected_value", Shown(finding.expected_value)},
                     {"actual_value", Shown(finding.actual_value)}};
    ANS_TRY(add(kFailed, Describe(finding), {{"check", check}, {"evidence", EvidenceOf(finding)}}));
  }
  if (!reports.empty()) return reports;
  if (!verdict.unknown.empty()) {
    ANS_TRY(add(kIncomplete, "could not check: " + verdict.unknown,
                {{"reason", Shown(verdict.unknown)}}));
    return reports;
  }
  const Json checked{{"dns_records", agent.records.size()},
                     {"dnssec", agent.dnssec_status},
                     {"agent_card", agent.card_hash.empty() ? "not_attested" : "verified"},
                     {"schemas", agent.schemas.size()}};
  ANS_TRY(add(kPassed, "passed", {{"checked", checked}}));
  return reports;
}

Result<std::string> ClaimedMonitor(const Json& report) {
  const Fields fields = ANS_TRY(Fields::Of(report));
  return ANS_TRY(In("signature", certs::PeekHeader(ANS_TRY(fields.String("signature"))))).kid;
}

Status VerifyReport(const Json& report, const certs::PublicKey& key) {
  const std::string signature = ANS_TRY(ANS_TRY(Fields::Of(report)).String("signature"));
  Json content = report;
  content.erase("signature");
  ANS_TRY(In("signature", certs::VerifyDetached(key, signature, content)));
  return {};
}

Result<Claim> ReadClaim(const Json& report) {
  const Fields fields = ANS_TRY(Fields::Of(report));
  if (ANS_TRY(fields.String("event_type")) != kFailed) {
    return fields.Refuse("event_type", fmt::format("only {} is taken", kFailed));
  }
  const Fields check = ANS_TRY(fields.Object("check"));
  Claim claim;
  claim.registrar_id = ANS_TRY(fields.String("registrar_id"));
  claim.fqdn = ANS_TRY(fields.String("fqdn"));
  claim.ans_name = ANS_TRY(fields.String("ans_name"));
  claim.reported_at = ANS_TRY(fields.Timestamp("event_timestamp"));
  claim.record_type = ANS_TRY(check.String("record_type"));
  if (std::ranges::count(Split(kRecordTypes, ' '), claim.record_type) == 0) {
    return check.Refuse("record_type", fmt::format("must be one of {}", kRecordTypes));
  }
  ANS_TRY(check.String("failure_type"));
  ANS_TRY(CheckEvidence(ANS_TRY(fields.Object("evidence")), claim.record_type));
  return claim;
}

}  // namespace ans::monitor
