#include "monitor/source.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"

namespace ans::monitor {

Status ApplyEntry(std::string_view log_id, const Json& event, SealedHost& host, bool void_entry) {
  const auto read = verify::SealedEntry::FromEvent(event);
  if (!read && void_entry) {
    const auto agent = host.find(event.value("ansId", ""));
    if (agent != host.end()) agent->second.void_entry = true;
    return {};
  }
  const verify::SealedEntry entry = ANS_TRY(read);
  if (entry.live()) {
    SealedAgent& agent = host[entry.id];
    agent = {entry, std::string(log_id), agent.ever_suspended || entry.state == "suspended",
             void_entry};
  } else {
    host.erase(entry.id);
  }
  return {};
}

std::string Unsealed::DigestOf(const dns::Record& record) {
  return FormatDigest(
      Sha256(record.name.text() + " " + dns::TypeName(record.type) + " " + record.value));
}

Result<Unsealed> Unsealed::FromJson(const Json& json) {
  const Fields fields = ANS_TRY(Fields::Of(json));
  const auto log_ids = ANS_TRY(fields.Strings("log_ids"));
  const auto digests = ANS_TRY(fields.Strings("digests"));
  const bool changing = ANS_TRY(fields.Bool("changing", false));
  // A registry of release 0.1.0 does not tell the two apart.
  const auto implied = ANS_TRY(fields.Strings(fields.Has("implied") ? "implied" : "digests"));
  return Unsealed{changing,
                  {log_ids.begin(), log_ids.end()},
                  {digests.begin(), digests.end()},
                  {implied.begin(), implied.end()}};
}

Json Unsealed::ToJson() const {
  return {{"changing", changing}, {"log_ids", log_ids}, {"digests", digests}, {"implied", implied}};
}

}  // namespace ans::monitor
