#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "api/official/dialect.h"
#include "base/digest.h"
#include "base/http/url.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::api::official {
namespace {

constexpr std::size_t kMaxEndpoints = 16;

Result<std::string> ParseChoice(std::string_view text, const std::vector<std::string>& choices) {
  for (const std::string& choice : choices) {
    if (Respell(choice, Spelling::kHyphens) == Respell(Upper(text), Spelling::kHyphens))
      return choice;
  }
  return Invalid(Quote(text) + " is not one of " + Join(choices, ", "));
}

Result<std::string> ReadFilled(const Fields& fields, const char* key) {
  std::string text = ANS_TRY(fields.String(key));
  if (Trim(text).empty()) return fields.Refuse(key, "is empty");
  return text;
}

Result<Json> ReadOffer(const Fields& endpoint) {
  Json offer{{"transports", Json::array()}, {"functions", Json::array()}};
  for (const std::string& transport : ANS_TRY(endpoint.Strings("transports"))) {
    ANS_TRY(
        In(endpoint.Path("transports"),
           ParseChoice(transport, {"STREAMABLE-HTTP", "JSON-RPC", "SSE", "GRPC", "REST", "HTTP"})));
    offer["transports"].push_back(Upper(transport));
  }
  for (const Fields& function : ANS_TRY(endpoint.Objects("functions"))) {
    Json item;
    item["id"] = ANS_TRY(ReadFilled(function, "id"));
    item["name"] = ANS_TRY(ReadFilled(function, "name"));
    item["tags"] = ANS_TRY(function.Strings("tags"));
    offer["functions"].push_back(std::move(item));
  }
  return offer;
}

// A hash joins the schemas, which the registry fetches and compares before it seals them.
Result<std::string> AddMetadataHash(const Fields& fields, const ra::OfficialEndpoint& endpoint,
                                    const std::string& hash, ra::Profile& profile) {
  if (endpoint.metadata_url.empty()) return fields.Refuse("metaDataHash", "needs a metaDataUrl");
  const std::string digest = ANS_TRY(In(fields.Path("metaDataHash"), ParseDigest(hash)));
  profile.schemas.push_back(
      {Lower(endpoint.protocol), endpoint.metadata_url, FormatDigest(digest)});
  return "SHA256:" + Hex(digest);
}

Status AddEndpoint(const Fields& fields, const dns::Name& host, ra::Profile& profile) {
  ra::OfficialEndpoint endpoint;
  endpoint.protocol =
      ANS_TRY(In(fields.Path("protocol"), ParseProtocol(ANS_TRY(fields.String("protocol")))));
  endpoint.url = ANS_TRY(fields.String("agentUrl"));
  const http::Url url = ANS_TRY(In(fields.Path("agentUrl"), http::Url::Parse(endpoint.url)));
  if (dns::ParseHost(url.host).value_or(dns::Name()) != host) {
    return fields.Refuse("agentUrl", "must be on the agentHost, " + host.text());
  }
  Json wire = ANS_TRY(ReadOffer(fields));
  wire["protocol"] = Upper(ANS_TRY(fields.String("protocol")));
  wire["agentUrl"] = endpoint.url;
  endpoint.metadata_url = ANS_TRY(fields.String("metaDataUrl", ""));
  if (!endpoint.metadata_url.empty()) {
    ANS_TRY(In(fields.Path("metaDataUrl"), ra::CheckHttpsUrl(endpoint.metadata_url)));
    wire["metaDataUrl"] = endpoint.metadata_url;
  }
  if (const std::string hash = ANS_TRY(fields.String("metaDataHash", "")); !hash.empty()) {
    wire["metaDataHash"] = ANS_TRY(AddMetadataHash(fields, endpoint, hash, profile));
  }
  if (const std::string page = ANS_TRY(fields.String("documentationUrl", "")); !page.empty()) {
    ANS_TRY(In(fields.Path("documentationUrl"), http::Url::Parse(page)));
    wire["documentationUrl"] = page;
  }
  endpoint.wire = DumpJson(wire);
  profile.endpoints.push_back(endpoint.url);
  profile.official_endpoints.push_back(std::move(endpoint));
  return {};
}

Result<ra::Profile> ReadProfile(const ra::Options& options, const dns::Name& host,
                                const Fields& body, bool dns_aid_by_default) {
  ra::Profile profile;
  profile.name = ANS_TRY(ReadFilled(body, "agentDisplayName"));
  profile.description = ANS_TRY(body.String("agentDescription", ""));
  const auto endpoints = ANS_TRY(body.Objects("endpoints"));
  if (endpoints.empty() || endpoints.size() > kMaxEndpoints) {
    return body.Refuse("endpoints", fmt::format("must be 1 to {}", kMaxEndpoints));
  }
  if (std::ssize(DumpJson(body.json()["endpoints"])) > options.max_card_bytes) {
    return Fail(
        ErrorKind::kTooLarge, "TOO_LARGE",
        fmt::format("endpoints: larger than the limit of {} bytes", options.max_card_bytes));
  }
  for (const Fields& endpoint : endpoints) ANS_TRY(AddEndpoint(endpoint, host, profile));
  const auto wanted = ANS_TRY(body.Strings("discoveryProfiles"));
  profile.dns_aid = wanted.empty() && dns_aid_by_default;
  for (const std::string& name : wanted) {
    const std::string choice =
        ANS_TRY(In("discoveryProfiles", ParseChoice(name, {"ANS_DNSAID", "ANS_TXT"})));
    profile.dns_aid |= choice == "ANS_DNSAID";
  }
  ANS_TRY(profile.CheckSize(host));
  return profile;
}

}  // namespace

Result<std::string> ParseProtocol(std::string_view text) {
  return ParseChoice(text, {"A2A", "MCP", "HTTP-API"});
}

Result<ra::Material> ReadMaterial(const ra::Context& context, const dns::Name& host,
                                  const ra::Given& identity_csr, const Fields& body) {
  const ra::Given csr{"serverCsrPEM", ANS_TRY(body.String("serverCsrPEM", ""))};
  std::string chain = ANS_TRY(body.String("serverCertificatePEM", ""));
  if (!chain.empty()) chain += "\n" + ANS_TRY(body.String("serverCertificateChainPEM", ""));
  return ra::CheckMaterial(context, host, identity_csr, csr, {"serverCertificatePEM", chain});
}

Result<ra::Application> ReadNameAndProfile(const ra::Options& options,
                                           const std::string& provider_id, const Fields& body,
                                           bool dns_aid_by_default) {
  ra::Application application{.provider_id = provider_id,
                              .request_digest = Sha256(Canonical(body.json())),
                              .identity_csr_field = "identityCsrPEM",
                              .server_csr_field = "serverCsrPEM"};
  const dns::Name host =
      ANS_TRY(In("agentHost", dns::ParseHost(ANS_TRY(body.String("agentHost")))));
  application.host = host;
  application.version = ANS_TRY(In("version", ra::Version::Parse(ANS_TRY(body.String("version")))));
  application.ans_name = ra::ShortName{application.version, host}.text();
  application.profile = ANS_TRY(ReadProfile(options, host, body, dns_aid_by_default));
  return application;
}

Result<ra::Application> ReadApplication(const ra::Context& context, const std::string& provider_id,
                                        const Fields& body, bool dns_aid_by_default) {
  ra::Application application =
      ANS_TRY(ReadNameAndProfile(context.options, provider_id, body, dns_aid_by_default));
  const ra::Given identity_csr{"identityCsrPEM", ANS_TRY(ReadFilled(body, "identityCsrPEM"))};
  application.material = ANS_TRY(ReadMaterial(context, application.host, identity_csr, body));
  return application;
}

}  // namespace ans::api::official
