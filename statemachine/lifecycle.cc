#include "statemachine/lifecycle.h"

#include <algorithm>
#include <array>
#include <map>

namespace ans::statemachine {
namespace {

constexpr std::array<std::string_view, kStateCount> kStateNames{
    "NEW",        "PENDING_VALIDATION", "PENDING_CERTS", "PENDING_DNS", "PENDING_SEAL", "ACTIVE",
    "DEPRECATED", "SUSPENDED",          "REVOKED",       "EXPIRED",     "FAILED"};

constexpr std::array<std::string_view, kEventCount> kEventNames{"submitted",
                                                                "validated",
                                                                "issued",
                                                                "records_seen",
                                                                "sealed",
                                                                "refused_by_log",
                                                                "cancelled",
                                                                "failed",
                                                                "timed_out",
                                                                "renewed",
                                                                "server_certificate_replaced",
                                                                "superseded",
                                                                "integrity_failed",
                                                                "integrity_restored",
                                                                "remediation_over",
                                                                "grace_over",
                                                                "revoked",
                                                                "domain_lost",
                                                                "identity_expired"};

template <typename Enum>
std::vector<Enum> All(int count) {
  std::vector<Enum> values(count);
  for (int i = 0; i < count; ++i) values[i] = static_cast<Enum>(i);
  return values;
}

template <typename Enum>
std::optional<Enum> Find(const auto& names, std::string_view name) {
  const auto* found = std::ranges::find(names, name);
  if (found == names.end()) return std::nullopt;
  return static_cast<Enum>(found - names.begin());
}

}  // namespace

std::string_view Name(State state) { return kStateNames.at(static_cast<std::size_t>(state)); }
std::string_view Name(Event event) { return kEventNames.at(static_cast<std::size_t>(event)); }
std::optional<State> ParseState(std::string_view name) { return Find<State>(kStateNames, name); }
std::optional<Event> ParseEvent(std::string_view name) { return Find<Event>(kEventNames, name); }
std::vector<State> States() { return All<State>(kStateCount); }
std::vector<Event> Events() { return All<Event>(kEventCount); }

bool IsPending(State state) {
  return state >= State::kPendingValidation && state <= State::kPendingSeal;
}
bool IsLive(State state) { return state >= State::kActive && state <= State::kSuspended; }

std::vector<Row> Table() {
  std::vector<Row> rows;
  for (const State from : States()) {
    for (const Event event : Events()) {
      if (auto transition = Apply(from, event))
        rows.push_back({from, event, *std::move(transition)});
    }
  }
  return rows;
}

std::string Diagram() {
  std::map<std::pair<State, State>, std::string> arrows;
  for (const Row& row : Table()) {
    std::string& label = arrows[{row.from, row.transition.to}];
    label.append(label.empty() ? "" : ", ").append(Name(row.event));
  }
  std::string text = "stateDiagram-v2\n";
  for (const auto& [ends, label] : arrows) {
    text.append("  ").append(ends.first == State::kNew ? "[*]" : Name(ends.first));
    text.append(" --> ").append(Name(ends.second)).append(": ").append(label).append("\n");
  }
  return text;
}

}  // namespace ans::statemachine
