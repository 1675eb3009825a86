#include "api/native/application.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "ra/operations/material.h"

namespace ans::api {
namespace {

Result<std::string> ReadLabel(const Fields& fields, std::string_view key) {
  std::string label = ANS_TRY(fields.String(key));
  ANS_TRY(In(fields.Path(key), dns::CheckLabel(label)));
  return label;
}

Result<ra::AnsName> ReadName(const ra::Options& options, const std::string& provider_id,
                             const dns::Name& host, const Fields& parts) {
  ANS_TRY(parts.Only(
      {"protocol", "agentName", "primary_capability", "providerID", "version", "extension"}));
  ra::AnsName name{.provider_id = provider_id, .extension = host.Parent()};
  name.protocol = Lower(ANS_TRY(parts.String("protocol")));
  if (std::ranges::find(options.protocols, name.protocol) == options.protocols.end()) {
    return parts.Refuse("protocol",
                        Quote(name.protocol) + " is not one of " + Join(options.protocols, ", "));
  }
  name.agent_name = ANS_TRY(ReadLabel(parts, "agentName"));
  ANS_TRY(In(parts.Path("agentName"), name.SuggestedHost()));
  name.capability = ANS_TRY(ReadLabel(parts, "primary_capability"));
  name.version =
      ANS_TRY(In(parts.Path("version"), ra::Version::Parse(ANS_TRY(parts.String("version")))));
  if (!EqualsIgnoreCase(ANS_TRY(ReadLabel(parts, "providerID")), provider_id)) {
    return Forbidden(
        fmt::format("{}: must be the caller's own, {}", parts.Path("providerID"), provider_id));
  }
  const std::string extension = ANS_TRY(parts.String("extension", name.extension.text()));
  if (dns::ParseHost(fmt::format("{}.{}", host.first_label(), extension)).value_or(dns::Name()) !=
      host) {
    return parts.Refuse("extension",
                        "must be the fqdn less its first label, " + name.extension.text());
  }
  return name;
}

Status CheckCardName(const Fields& card, const ra::AnsName& name, const dns::Name& host) {
  if (!card.Has("ansName")) return {};
  const std::string claimed = ANS_TRY(card.String("ansName"));
  const auto full = ra::AnsName::Parse(claimed);
  const auto brief = ra::ShortName::Parse(claimed);
  if ((full && EqualsIgnoreCase(full->text(), name.text())) ||
      (brief && brief->host == host && brief->version == name.version)) {
    return {};
  }
  return card.Refuse("ansName",
                     fmt::format("is {}, but the request is for {}", Quote(claimed), name.text()));
}

void NoteDisagreements(const Fields& card, const ra::AnsName& name, const dns::Name& host,
                       ra::Profile& profile) {
  if (const Json* stated = card.Find("version")) {
    const std::string text = stated->is_string() ? stated->get<std::string>() : DumpJson(*stated);
    const auto version = ra::Version::ParseShort(text);
    if (!version || *version != name.version) {
      profile.notes.push_back(fmt::format("{} is {}, but the agent is registered as version {}.",
                                          card.Path("version"), Quote(text),
                                          name.version.number()));
    }
  }
  const auto here = [&](const std::string& url) { return ra::TlsPortAt(host, url).has_value(); };
  if (!profile.endpoints.empty() && std::ranges::none_of(profile.endpoints, here)) {
    profile.notes.push_back(fmt::format(
        "No address in the card is at {} with TLS, so a caller who follows {} cannot verify it.",
        host.text(), Quote(profile.endpoints.front())));
  }
}

Result<ra::Profile> ReadProfile(const ra::Options& options, const ra::AnsName& name,
                                const dns::Name& host, const Fields& body) {
  const Fields card = ANS_TRY(body.Object("agent_card_payload"));
  if (std::ssize(DumpJson(card.json())) > options.max_card_bytes) {
    return Fail(ErrorKind::kTooLarge, "TOO_LARGE",
                fmt::format("agent_card_payload: larger than the limit of {} bytes",
                            options.max_card_bytes));
  }
  ANS_TRY(CheckCardName(card, name, host));
  ra::Profile profile = ANS_TRY(ra::Profile::FromCard(card, host));
  NoteDisagreements(card, name, host, profile);
  profile.card_url =
      ANS_TRY(body.String("agent_card_url", "https://" + host.text() + "/agent-card.json"));
  ANS_TRY(In("agent_card_url", ra::CheckHttpsUrl(profile.card_url)));
  ANS_TRY(In("agent_card_url", dns::AnsPointer{.url = profile.card_url}.At(host)));
  ANS_TRY(In("agent_card_payload", profile.CheckSize(host)));
  return profile;
}

Result<ra::Given> ReadGiven(const Fields& body, const char* key) {
  std::string text = ANS_TRY(body.String(key, ""));
  if (body.Has(key) && text.empty()) return body.Refuse(key, "is empty");
  return ra::Given{key, std::move(text)};
}

}  // namespace

Result<ra::Material> ReadMaterial(const ra::Context& context, const dns::Name& host,
                                  const Fields& body) {
  const ra::Given identity_csr = ANS_TRY(ReadGiven(body, "identity_certificate_csr"));
  const ra::Given server_csr = ANS_TRY(ReadGiven(body, "server_certificate_csr"));
  const ra::Given server_certificate = ANS_TRY(ReadGiven(body, "server_certificate"));
  return ra::CheckMaterial(context, host, identity_csr, server_csr, server_certificate);
}

Result<ra::Application> ReadNameAndProfile(const ra::Options& options,
                                           const std::string& provider_id, const Fields& body) {
  if (body.Has("identity_certificate")) {
    return body.Refuse("identity_certificate",
                       "only the registry issues these; send identity_certificate_csr");
  }
  ANS_TRY(body.Only({"request_type", "fqdn", "ansName_components", "server_certificate_csr",
                     "server_certificate", "identity_certificate_csr", "agent_card_payload",
                     "agent_card_url", "accept_bronze"}));
  const std::string type = ANS_TRY(body.String("request_type", "new_registration"));
  if (type != "new_registration" && type != "version_bump") {
    return body.Refuse("request_type",
                       "must be new_registration or version_bump, not " + Quote(type));
  }
  const dns::Name host = ANS_TRY(In("fqdn", dns::ParseHost(ANS_TRY(body.String("fqdn")))));
  const ra::AnsName name =
      ANS_TRY(ReadName(options, provider_id, host, ANS_TRY(body.Object("ansName_components"))));
  ra::Application application{.provider_id = provider_id,
                              .host = host,
                              .version = name.version,
                              .ans_name = name.text(),
                              .request_digest = Sha256(Canonical(body.json()))};
  application.accepts_bronze = ANS_TRY(body.Bool("accept_bronze", false));
  application.profile = ANS_TRY(ReadProfile(options, name, host, body));
  return application;
}

Result<ra::Application> ReadApplication(const ra::Context& context, const std::string& provider_id,
                                        const Fields& body) {
  ra::Application application = ANS_TRY(ReadNameAndProfile(context.options, provider_id, body));
  application.material = ANS_TRY(ReadMaterial(context, application.host, body));
  return application;
}

}  // namespace ans::api
