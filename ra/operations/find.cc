#include "base/text/strings.h"
#include "ra/operations/operations.h"

namespace ans::ra {

std::string Caller::text() const {
  return (provider_id ? "provider:" + *provider_id : "operator") + "/" + credential;
}

Caller Caller::Parse(std::string_view text) {
  const std::string_view who = text.substr(0, text.find('/'));
  Caller caller{.credential = std::string(text.substr(std::min(text.size(), who.size() + 1)))};
  // Anything unforeseen is a provider that owns nothing, never an operator.
  if (who != "operator") caller.provider_id = who.substr(who.find(':') + 1);
  return caller;
}

Result<Registration> Find(const Context& context, const Caller& caller,
                          std::string_view id_or_name) {
  return context.database.Read([&](db::Tx& tx) -> Result<Registration> {
    std::string id(id_or_name);
    if (id.contains("://")) id = ANS_TRY(FindByName(tx, id_or_name, caller.provider_id));
    Registration registration = ANS_TRY(LoadRegistration(tx, id));
    if (caller.provider_id.value_or(registration.provider_id) != registration.provider_id) {
      return NotFound("there is no registration " + Quote(id_or_name));
    }
    return registration;
  });
}

}  // namespace ans::ra
