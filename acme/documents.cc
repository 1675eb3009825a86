#include "acme/documents.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "acme/reply.h"
#include "base/json/fields.h"
#include "base/text/strings.h"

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

// ACME has no way to ask, but each lays out its URLs in a way of its own.
Software Recognize(const Directory& directory, const Json& meta) {
  const Json identities = meta.value("caaIdentities", Json::array());
  if (std::find(identities.begin(), identities.end(), Json("letsencrypt.org")) !=
          identities.end() ||
      (directory.new_account.ends_with("/acme/new-acct") &&
       directory.new_order.ends_with("/acme/new-order"))) {
    return Software::kBoulder;
  }
  // https://HOST/acme/PROVISIONER/new-order
  const std::vector<std::string> parts = Split(directory.new_order, '/');
  const bool step_ca = parts.size() == 6 && parts[3] == "acme" && parts[5] == "new-order" &&
                       directory.new_account.ends_with("/new-account");
  return step_ca ? Software::kStepCa : Software::kOther;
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
  Json meta = directory.value("meta", Json());
  if (!meta.is_object()) meta = Json::object();
  read.terms = Text(meta, "termsOfService");
  if (const Json profiles = meta.value("profiles", Json()); profiles.is_object()) {
    for (const auto& [name, description] : profiles.items()) read.profiles.push_back(name);
  }
  read.software = Recognize(read, meta);
  return read;
}

Status CheckProfile(const Directory& directory, const std::string& profile) {
  if (profile.empty() || std::ranges::count(directory.profiles, profile) > 0) return {};
  const std::string offered = directory.profiles.empty() ? "none" : Join(directory.profiles, ", ");
  return Fail(ErrorKind::kUnavailable, "ACME_ACCOUNT",
              "the ACME CA has no profile " + Quote(profile) + "; it offers " + Printable(offered));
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
