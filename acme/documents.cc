#include "acme/documents.h"

#include <nlohmann/json.hpp>

#include "acme/reply.h"
#include "base/json/fields.h"

namespace ans::acme {
namespace {

Result<RenewalWindow> ReadWindow(const Json& json) {
  const Fields fields = ANS_TRY(Fields::Of(json));
  const Fields suggested = ANS_TRY(fields.Object("suggestedWindow"));
  RenewalWindow window{.explanation_url = Text(json, "explanationURL")};
  window.start = ANS_TRY(suggested.Timestamp("start"));
  window.end = ANS_TRY(suggested.Timestamp("end"));
  if (window.end <= window.start) return suggested.Refuse("end", "is not after the start");
  return window;
}

}  // namespace

Result<Directory> ParseDirectory(const Json& directory) {
  Directory read;
  read.new_nonce = ANS_TRY(Required(directory, "newNonce"));
  read.new_account = ANS_TRY(Required(directory, "newAccount"));
  read.new_order = ANS_TRY(Required(directory, "newOrder"));
  read.revoke_certificate = ANS_TRY(Required(directory, "revokeCert"));
  read.key_change = Text(directory, "keyChange");
  read.renewal_info = Text(directory, "renewalInfo");
  read.terms = Text(directory.value("meta", Json()), "termsOfService");
  return read;
}

Result<std::string> OnlyAuthorization(const Json& order) {
  const Json urls = order.value("authorizations", Json());
  if (!urls.is_array() || urls.size() != 1 || !urls[0].is_string()) {
    return Garbled("an order for one host needs one authorization");
  }
  return urls[0].get<std::string>();
}

Json DnsChallenge(const Json& authorization) {
  for (const Json& challenge : authorization.value("challenges", Json())) {
    if (Text(challenge, "type") == "dns-01") return challenge;
  }
  return nullptr;
}

Result<RenewalWindow> ParseRenewalInfo(const Json& info) { return FromCa(ReadWindow(info)); }

}  // namespace ans::acme
