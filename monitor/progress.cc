#include "monitor/progress.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"

namespace ans::monitor {

Result<Progress> Progress::Parse(std::string_view text) {
  const Json json = ANS_TRY(ParseJson(text));
  const Fields fields = ANS_TRY(Fields::Of(json));
  Progress state;
  state.pin = ANS_TRY(ParseDigest(ANS_TRY(fields.String("pin"))));
  state.after = ANS_TRY(fields.Int("after"));
  if (fields.Has("checked_until")) {
    state.checked_until = ANS_TRY(fields.Timestamp("checked_until"));
  }
  const Fields hosts = ANS_TRY(fields.Object("hosts"));
  for (const auto& item : hosts.json().items()) {
    state.hosts[item.key()] = ANS_TRY(hosts.String(item.key()));
  }
  return state;
}

std::string Progress::Text() const {
  Json json{{"pin", FormatDigest(pin)}, {"after", after}, {"hosts", hosts}};
  if (checked_until) json["checked_until"] = FormatTime(*checked_until);
  return DumpJson(json) + "\n";
}

}  // namespace ans::monitor
