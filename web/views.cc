#include "web/views.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/digest.h"
#include "base/json/lookup.h"
#include "base/text/strings.h"
#include "finder/catalog.h"
#include "ra/badge/badge.h"

namespace ans::web {
namespace {

struct Tone {
  const char* name;
  const char* color;
};
constexpr Tone kGood{"good", "#17693f"};
constexpr Tone kCaution{"caution", "#8a5a00"};
constexpr Tone kBad{"bad", "#b3261e"};
constexpr Tone kNeutral{"neutral", "#59636e"};

struct Verdict {
  std::string_view status;
  const char* label;
  Tone tone;
  const char* icon;  // a path in a 24 by 24 box: each verdict has a shape of its own
  const char* answer;
};

constexpr std::array<Verdict, 8> kVerdicts{{
    {"VERIFIED", "Verified", kGood, "M6 12.5l4 4 8-9",
     "This agent's registration is in force, and its certificates are valid."},
    {"EXPIRING", "Expiring soon", kCaution, "M12 6v6.5l4.5 2.5",
     "This agent is verified today, but a certificate is about to expire."},
    {"DEPRECATED", "Deprecated", kCaution, "M6 12h12M13 7l5 5-5 5",
     "A newer version has replaced this one. It is still valid, but will soon be revoked."},
    {"SUSPENDED", "Suspended", kBad, "M9 7v10M15 7v10",
     "Do not trust this agent for now. What it publishes no longer matches what it registered."},
    {"VOID", "Unconfirmed", kBad, "M12 6v8M12 18v.1",
     "Do not trust this agent for now. The registry's key that signed its entry is compromised, "
     "and the agent has not been sealed again yet."},
    {"EXPIRED", "Expired", kBad, "M8 6h8l-8 12h8z",
     "Do not trust this agent. One of its certificates has expired."},
    {"REVOKED", "Revoked", kBad, "M7 7l10 10M17 7L7 17",
     "Do not trust this agent. Its registration has been withdrawn for good."},
    {"NOT_FOUND", "Not found", kNeutral, "M9 9a3 3 0 1 1 4.5 2.6c-1 .6-1.5 1.2-1.5 2.4M12 18v.1",
     "This registry's log has no such agent. Do not trust one that claims to be listed here."},
}};

Json ViewOf(std::string_view status) {
  const auto* found = std::ranges::find(kVerdicts, status, &Verdict::status);
  const Verdict& verdict = found == kVerdicts.end() ? kVerdicts.back() : *found;
  return {{"label", verdict.label},
          {"answer", verdict.answer},
          {"tone", verdict.tone.name},
          {"color", verdict.tone.color},
          {"icon", verdict.icon}};
}

std::string_view VerdictOf(const ra::AgentStanding& standing) {
  if (standing.void_entry && standing.status == "SUSPENDED") return "VOID";
  return standing.expires_soon ? "EXPIRING" : std::string_view(standing.status);
}

// "KEY_COMPROMISE" becomes "Key compromise".
std::string InWords(std::string_view code) {
  std::string words = Lower(code);
  std::ranges::replace(words, '_', ' ');
  return words.empty() ? words : Upper(words.substr(0, 1)) + words.substr(1);
}

std::string Remaining(Time until, Time now) {
  if (until <= now) return "expired";
  const auto hours = std::chrono::floor<std::chrono::hours>(until - now).count();
  if (hours < 2) return "less than two hours left";
  return hours < 48 ? fmt::format("{} hours left", hours) : fmt::format("{} days left", hours / 24);
}

Json Check(const char* name, bool passed, const char* if_so, const char* if_not) {
  return {{"name", name}, {"passed", passed}, {"text", passed ? if_so : if_not}};
}

Json Checks(const Json& attested) {
  return {Check("Domain", attested.contains("domain_validation"),
                "The provider proved that it controls the host.", "Not validated."),
          Check("Organization", TextAt(attested, "/organization_validation") == "success",
                "The registry validated who the provider is.",
                "Not validated. Nobody has checked the provider's name."),
          Check("DNSSEC", TextAt(attested, "/dnssec_status") == "validated",
                "The agent's DNS records are signed.",
                "Unsigned zone. Its DNS records could be forged on their way to you."),
          Check("Agent card", attested.contains("capabilities_hash"),
                "Its hash is sealed in the log, so a change would show.",
                "No card was registered. What the agent says it can do is not attested.")};
}

Json Certificates(const ra::AgentStanding& standing, const Json& attested, Time now) {
  const bool in_force = standing.status != "REVOKED" && standing.status != "SUSPENDED";
  Json list = Json::array();
  for (const std::string kind : {"identity", "server"}) {
    bool replaced = false;
    for (Json certificate : attested.value(kind + "_certificates", Json::array())) {
      const std::string not_after = TextAt(certificate, "/not_after");
      certificate["kind"] = InWords(kind);
      certificate["replaced"] = std::exchange(replaced, true);
      certificate["until"] = TimeView(not_after);
      certificate["remaining"] =
          in_force ? Remaining(ParseTime(not_after).value_or(now), now) : "not to be relied on";
      list.push_back(std::move(certificate));
    }
  }
  return list;
}

}  // namespace

Json TimeView(std::string_view time) {
  const Result<Time> parsed = ParseTime(time);
  if (!parsed) return nullptr;
  const std::string iso = FormatTime(*parsed);
  return {{"iso", iso}, {"text", fmt::format("{} {} UTC", iso.substr(0, 10), iso.substr(11, 5))}};
}

Json NotFoundVerdictView() { return ViewOf("NOT_FOUND"); }

Json SummaryView(const ra::AgentStanding& standing) {
  const Json& event = standing.event();
  return {{"id", TextAt(event, "/ansId")},
          {"name", TextAt(event, "/agent/name")},
          {"host", TextAt(event, "/agent/host")},
          {"version", TextAt(event, "/agent/version")},
          {"short_name", TextAt(event, "/ansName")},
          {"provider_name", standing.provider_name},
          {"status", standing.status},
          {"verdict", ViewOf(VerdictOf(standing))}};
}

Json AgentView(const ra::AgentStanding& standing, Time now) {
  const Json& registry = standing.event()["extensions"]["registry"];
  const Json& attested = registry["attestations"];
  const auto unless = [](const std::string& text, const std::string& same) {
    return text == same ? "" : text;
  };
  Json view = SummaryView(standing);
  view.update({{"ans_name", unless(TextAt(registry, "/ans_name"), view["short_name"])},
               {"description", TextAt(registry, "/meta/description")},
               {"provider_id", standing.provider_id},
               {"former_name", unless(TextAt(registry, "/meta/provider"), standing.provider_name)},
               {"reason", InWords(TextAt(registry, "/meta/revocation_reason"))},
               {"registered", TimeView(TextAt(registry, "/meta/registered_date"))},
               {"expires", TimeView(FormatTime(standing.expires_at))},
               {"in_force", standing.status == "VERIFIED"},
               {"superseded", standing.status == "DEPRECATED"},
               {"producer_key_revoked", standing.proven.entry->producer_key_revoked},
               {"void_entry", standing.void_entry},
               {"checks", Checks(attested)},
               {"certificates", Certificates(standing, attested, now)}});
  view["card_url"] = TextAt(registry, "/agent_card_url");
  for (const auto& [url, protocol, card_url] : finder::EndpointsOf(standing.event())) {
    view["endpoints"].push_back(
        {{"url", url}, {"protocol", protocol}, {"own_card", unless(card_url, view["card_url"])}});
  }
  std::vector<std::string> gaps;
  for (const Json& check : view["checks"]) {
    if (check["passed"] == false) gaps.push_back(check["name"]);
  }
  view["gaps"] = Join(gaps, ", ");
  return view;
}

std::string WhyAgain(const tlog::Entry& earlier, const Json& envelope) {
  const Json::json_pointer registry("/payload/producer/event/extensions/registry");
  const Json before = ParseJson(earlier.leaf).value_or(Json::object()).value(registry, Json());
  const Json& after = envelope[registry];
  const std::string state = TextAt(after, "/agent_state");
  if (state != "renewed" && state != TextAt(before, "/agent_state")) return "";

  std::vector<std::string> reasons;
  if (earlier.producer_key_compromised) {
    reasons.emplace_back("Sealed again: the key that signed the entry before it is compromised.");
  }
  for (const std::string kind : {"identity", "server"}) {
    const std::string list = fmt::format("/attestations/{}_certificates", kind);
    const std::string current = list + "/0/fingerprint";
    if (TextAt(before, current) != TextAt(after, current)) {
      reasons.push_back(fmt::format("It has a new {} certificate.", kind));
    } else if (ListAt(before, list) != ListAt(after, list)) {
      reasons.push_back(fmt::format("One of its {} certificates is no longer good.", kind));
    }
  }
  if (!reasons.empty()) return Join(reasons, " ");
  const char* records = "/attestations/dns_records";
  return ListAt(before, records) != ListAt(after, records)
             ? "Its DNS records have changed."
             : "Sealed again, with the same certificates and DNS records.";
}

Json EventView(const tlog::Entry& entry, const Json& envelope) {
  const Json& event = envelope["payload"]["producer"]["event"];
  const Json& registry = event["extensions"]["registry"];
  const std::string state = TextAt(registry, "/agent_state");
  const bool notice = state.empty();
  return {
      {"sequence_number", entry.sequence_number},
      {"leaf_hash", FormatDigest(entry.leaf_hash)},
      {"producer_key_revoked", entry.producer_key_revoked},
      {"void_entry", entry.producer_key_compromised},
      {"what", InWords(notice ? TextAt(registry, "/notice/kind") : state)},
      {"verdict",
       notice ? Json()
              : ViewOf(entry.producer_key_compromised ? "VOID" : ra::StatusOfAgentState(state))},
      {"id", TextAt(event, "/ansId")},
      {"short_name", TextAt(event, "/ansName")},
      {"registrar_id", TextAt(registry, "/registrar_id")},
      {"reason", InWords(TextAt(registry, "/meta/revocation_reason"))},
      {"time", TimeView(TextAt(event, "/timestamp"))}};
}

}  // namespace ans::web
