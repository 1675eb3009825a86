#include <algorithm>
#include <nlohmann/json.hpp>

#include "api/official/dialect.h"
#include "dns/agent_records.h"
#include "ra/model/records.h"
#include "ra/model/stored.h"

namespace ans::api::official {
namespace {

// Nullptr for a challenge, for which the clients know no purpose.
const char* PurposeOf(const dns::Record& record) {
  if (record.type == dns::Type::kTlsa) return "CERTIFICATE_BINDING";
  if (record.type != dns::Type::kTxt || record.value.starts_with("v=ans1;")) return "DISCOVERY";
  return record.value.starts_with("v=") ? "BADGE" : nullptr;
}

Json Step(const char* action, const std::string& description, const std::string& endpoint) {
  return {{"action", action}, {"description", description}, {"endpoint", endpoint}};
}

}  // namespace

std::string Deadline(const ra::Context& context, const ra::Order& order) {
  return FormatTime(order.created_at + context.options.deadline + order.excused);
}

http::Response ErrorBody(const Error& error) {
  http::Response response = http::ErrorResponse(error);
  if (error.kind == ErrorKind::kInvalid) response.status = 422;
  response.body = DumpJson({{"status", "ERROR"}, {"code", error.code}, {"message", error.message}});
  return response;
}

std::string PathOf(const http::Request& request, const std::string& id) {
  return std::string(request.path.starts_with(kV2) ? kV2 : kV1) + "/" + id;
}

// The Rust client refuses any other value.
std::string_view LifecycleStatus(ra::State state) {
  switch (state) {
    case ra::State::kPendingCerts:
      return "PENDING_VALIDATION";
    case ra::State::kPendingSeal:
      return "PENDING_DNS";
    case ra::State::kDeprecated:
      return "ACTIVE";
    case ra::State::kSuspended:
      return "REVOKED";
    default:
      return Name(state);
  }
}

Json Links(const ra::Context& context, const ra::Registration& registration,
           const std::string& path) {
  Json links = Json::array();
  links.push_back({{"rel", "self"}, {"href", path}});
  if (registration.activated_at) {
    links.push_back({{"rel", "transparency-log"},
                     {"href", ra::OfficialBadgeUrl(context.options, registration.id)}});
  }
  return links;
}

std::string Respell(std::string word, Spelling spelling) {
  if (spelling == Spelling::kHyphens) std::ranges::replace(word, '_', '-');
  if (spelling == Spelling::kUnderscores) std::ranges::replace(word, '-', '_');
  return word;
}

Json Endpoints(const ra::Profile& profile, std::string_view ans_name, Spelling spelling) {
  Json list = Json::array();
  for (const ra::OfficialEndpoint& endpoint : profile.official_endpoints) {
    Json& item = list.emplace_back(ra::Stored(ParseJson(endpoint.wire)));
    item["protocol"] = Respell(item["protocol"], spelling);
    for (Json& transport : item["transports"]) transport = Respell(transport, spelling);
  }
  if (!list.empty()) return list;
  // Where the card does not say what an address speaks, the agent's name does.
  const std::string named =
      ParseProtocol(ans_name.substr(0, ans_name.find(':'))).value_or("HTTP-API");
  for (const std::string& url : profile.endpoints) {
    const std::string stated = profile.ProtocolAt(url);
    list.push_back({{"agentUrl", url},
                    {"protocol", Respell(stated.empty() ? named : stated, spelling)},
                    {"metaDataUrl", profile.card_url}});
  }
  return list;
}

Json RecordView(const dns::Record& record, bool required) {
  Json view{{"name", record.name.text()},
            {"type", dns::TypeName(record.type)},
            {"value", dns::PlainValue(record)},
            {"required", required},
            {"ttl", record.ttl}};
  if (const char* purpose = PurposeOf(record)) view["purpose"] = purpose;
  return view;
}

Json Challenges(const ra::Context& context, const ra::RegistrationStatus& status) {
  Json list = Json::array();
  const ra::Order& order = status.order;
  if (order.stage != ra::Stage::kProving) return list;
  std::vector<dns::Record> records = order.challenges;
  if (records.empty()) {  // not planned yet, but our own token is known
    const dns::Name name = ra::Stored(status.registration.host.Child(dns::kChallengePrefix));
    records.push_back(dns::Txt(name, order.token));
  }
  for (const dns::Record& record : records) {
    list.push_back(
        {{"type", "DNS_01"},
         {"token", record.value},
         {"dnsRecord", {{"name", record.name.text()}, {"type", "TXT"}, {"value", record.value}}},
         {"expiresAt", Deadline(context, order)}});
  }
  return list;
}

Json NextStep(const ra::RegistrationStatus& status, const std::string& path) {
  const ra::Waiting& waiting = status.registration.waiting;
  if (waiting.what == ra::kWaitChallenge) {
    return Step("CONFIGURE_DNS", "Publish the TXT record of every challenge, then call verify-acme",
                path + "/verify-acme");
  }
  if (waiting.what == ra::kWaitRecords) {
    return Step("VERIFY_DNS", "Publish the DNS records, then call verify-dns",
                path + "/verify-dns");
  }
  if (status.order.open() && status.order.limited_until) {
    return Step("WAIT", "Nothing is needed from you now: " + waiting.detail, path);
  }
  if (status.order.stage == ra::Stage::kProving) {
    return Step("VALIDATE_DOMAIN", "Call verify-acme, which waits for the registry to validate",
                path + "/verify-acme");
  }
  return Step("WAIT", "Nothing is needed from you now", path);
}

Json PendingView(const ra::Context& context, const ra::RegistrationStatus& status,
                 const std::string& path) {
  const ra::Registration& registration = status.registration;
  const bool early = registration.state <= ra::State::kPendingCerts;
  Json view{{"agentId", registration.id},
            {"status", early ? Name(registration.state) : "PENDING_DNS"},
            {"ansName", registration.short_name()},
            {"nextSteps", Json::array({NextStep(status, path)})},
            {"challenges", Challenges(context, status)},
            {"dnsRecords", Json::array()},
            {"expiresAt", Deadline(context, status.order)},
            {"links", Links(context, registration, path)}};
  for (const ra::ListedRecord& listed : status.records) {
    view["dnsRecords"].push_back(RecordView(listed.record, listed.required));
  }
  return view;
}

Json AgentView(const ra::Context& context, const ra::Registration& registration,
               const std::string& path) {
  const ra::Profile& profile = registration.profile;
  const Spelling spelling =
      path.starts_with(kV2) ? Spelling::kUnderscores : Spelling::kAsRegistered;
  Json view{{"agentId", registration.id},
            {"agentDisplayName", profile.name.empty() ? registration.host.text() : profile.name},
            {"agentHost", registration.host.text()},
            {"ansName", registration.short_name()},
            {"version", registration.version.number()},
            {"agentStatus", LifecycleStatus(registration.state)},
            {"endpoints", Endpoints(profile, registration.ans_name, spelling)},
            {"registrationTimestamp", FormatTime(registration.created_at)},
            {"links", Links(context, registration, path)}};
  if (!profile.description.empty()) view["agentDescription"] = profile.description;
  return view;
}

}  // namespace ans::api::official
