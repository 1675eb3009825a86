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
  if (fields.Has("compromised_keys")) {
    for (const std::string& id : ANS_TRY(fields.Strings("compromised_keys")))
      state.compromised_keys.insert(id);
  }
  if (!fields.Has("missing")) return state;
  for (const Fields& file : ANS_TRY(fields.Objects("missing"))) {
    const std::string host = ANS_TRY(file.String("host"));
    const std::string subject = ANS_TRY(file.String("subject"));
    state.missing[host][subject] = ANS_TRY(file.Timestamp("since"));
  }
  return state;
}

std::string Progress::Text() const {
  Json json{{"pin", FormatDigest(pin)}, {"after", after}, {"hosts", hosts}};
  if (!compromised_keys.empty()) json["compromised_keys"] = compromised_keys;
  for (const auto& [host, files] : missing) {
    for (const auto& [subject, since] : files) {
      json["missing"].push_back(
          {{"host", host}, {"subject", subject}, {"since", FormatTime(since)}});
    }
  }
  if (checked_until) json["checked_until"] = FormatTime(*checked_until);
  return DumpJson(json) + "\n";
}

}  // namespace ans::monitor
