#include "ra/lifecycle/closing_entry.h"

#include <nlohmann/json.hpp>

#include "ra/model/reasons.h"

namespace ans::ra {

Json ClosingEvent(const Options& options, Json event, const std::string& reason, Time now) {
  const std::string time = FormatTime(now);
  event.update({{"eventType", "AGENT_REVOKED"},
                {"raId", options.ra_id},
                {"timestamp", time},
                {"revokedAt", time},
                {"revocationReasonCode", ca::ReasonName(CrlReason(reason))}});
  Json& ours = event["extensions"]["registry"];
  ours.update({{"agent_state", "revoked"}, {"ra_id", options.ra_id}, {"event_timestamp", time}});
  ours["meta"].update({{"event_timestamp", time}, {"revocation_reason", reason}});
  return event;
}

}  // namespace ans::ra
