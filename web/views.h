#pragma once
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/json/json.h"

// What the templates are filled with: the registry's facts, in a visitor's words.
namespace ans::tlog {
struct Entry;
}

namespace ans::ra {
struct AgentStanding;
}

namespace ans::web {

// {label, answer, tone, icon}, and `color` for the SVG badge.
Json NotFoundVerdictView();

// Who the agent is, and its verdict.
Json SummaryView(const ra::AgentStanding& standing);
// The summary, with what was checked and the certificates.
Json AgentView(const ra::AgentStanding& standing, Time now);

// One line of a timeline: an agent's event or a notice.
Json EventView(const tlog::Entry& entry, const Json& envelope);
// What sets an agent's entry apart from its `earlier` one; empty if its state does.
std::string WhyAgain(const tlog::Entry& earlier, const Json& envelope);

// {iso, text}, from RFC 3339 in UTC.
Json TimeView(std::string_view time);

}  // namespace ans::web
