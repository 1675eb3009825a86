#include "dns/providers/aws/credentials.h"

#include <fmt/format.h>

#include <mutex>
#include <nlohmann/json.hpp>

#include "base/http/url.h"
#include "base/json/fields.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/providers/aws/xml.h"
#include "dns/providers/paced_client.h"

namespace ans::dns::aws {
namespace {

// The metadata service has the next ones by then.
constexpr Duration kRenewBefore = 5min;

// `field` gives a member's text by its name.
Result<Credentials> ReadCredentials(const auto& field, const char* token_name) {
  const auto expires_at = ParseTime(field("Expiration"));
  Credentials read{field("AccessKeyId"), field("SecretAccessKey"), field(token_name)};
  if (!expires_at || !CheckToken(read.key_id) || !CheckToken(read.secret) ||
      !CheckToken(read.session_token)) {
    return Unavailable("the answer has no credentials");
  }
  read.expires_at = *expires_at;
  return read;
}

}  // namespace

Result<AwsOptions> CheckOptions(AwsOptions options) {
  if (!options.access_key_id.empty() || !options.secret_access_key.empty()) {
    ANS_TRY(In("access_key_id", CheckToken(options.access_key_id)));
    ANS_TRY(In("secret_access_key", CheckToken(options.secret_access_key)));
  } else if (!options.web_identity_token_file.empty()) {
    if (options.role_arn.empty()) return Invalid("role_arn: is required with a web identity");
    options.sts_url = ANS_TRY(In("sts_url", CheckApiUrl(options.sts_url)));
  } else if (options.instance_role) {
    while (options.metadata_url.ends_with('/')) options.metadata_url.pop_back();
    ANS_TRY(In("metadata_url", http::Url::Parse(options.metadata_url)));
  } else {
    return Invalid(
        "access_key_id: there are no AWS credentials. Give them here or in the environment, name a "
        "web_identity_token_file, or set instance_role = true");
  }
  return options;
}

CredentialSource::CredentialSource(AwsOptions options, const std::string& trusted_roots,
                                   Duration timeout)
    : options_(std::move(options)), timeout_(timeout), client_({.trusted_roots = trusted_roots}) {}

Result<Credentials> CredentialSource::Get() {
  if (!options_.access_key_id.empty()) {
    return Credentials{options_.access_key_id, options_.secret_access_key, options_.session_token};
  }
  const std::lock_guard turn(turn_);
  const Time now = SystemClock().Now();  // AWS's dates are real ones
  if (cached_ && now + kRenewBefore < cached_->expires_at) return *cached_;
  const auto fresh = options_.web_identity_token_file.empty()
                         ? In("the instance's role", AskInstance())
                         : In("the web identity", AssumeRole());
  if (fresh) cached_ = *fresh;
  if (cached_ && (fresh || now < cached_->expires_at)) return *cached_;
  return Unavailable(fresh.error().message);
}

void CredentialSource::Forget() {
  const std::lock_guard turn(turn_);
  cached_.reset();
}

Result<Credentials> CredentialSource::AssumeRole() {
  // Read each time, since Kubernetes replaces it every few hours.
  const std::string token = ANS_TRY(ReadTextFile(options_.web_identity_token_file));
  const http::Response response = ANS_TRY(client_.Send(
      {.method = "POST",
       .url = options_.sts_url + "/",
       .headers = {{"Content-Type", "application/x-www-form-urlencoded"}},
       .body = fmt::format("Action=AssumeRoleWithWebIdentity&Version=2011-06-15&RoleArn={}"
                           "&RoleSessionName=ansd&WebIdentityToken={}",
                           PercentEncode(options_.role_arn), PercentEncode(Trim(token))),
       .timeout = timeout_}));
  if (response.status != 200) return Unavailable("STS " + Fault::Of(response).text);
  pugi::xml_document document;
  const pugi::xml_node found =
      Load(document, response.body).child("AssumeRoleWithWebIdentityResult").child("Credentials");
  return ReadCredentials([&](const char* name) -> std::string { return found.child_value(name); },
                         "SessionToken");
}

// Version 2 of the metadata service. With these headers, Client uses no proxy.
Result<Credentials> CredentialSource::AskInstance() {
  const std::string session =
      ANS_TRY(AskMetadata("PUT", "api/token", {{"X-aws-ec2-metadata-token-ttl-seconds", "300"}}));
  const http::Headers headers{{"X-aws-ec2-metadata-token", session}};
  const std::string folder = "meta-data/iam/security-credentials/";
  const std::string role = Split(ANS_TRY(AskMetadata("GET", folder, headers)), '\n').front();
  const Json json = ParseJson(ANS_TRY(AskMetadata("GET", folder + PercentEncode(role), headers)))
                        .value_or(Json());
  const Fields found = ANS_TRY(Fields::Of(json));
  return ReadCredentials([&](const char* name) { return found.String(name).value_or(""); },
                         "Token");
}

Result<std::string> CredentialSource::AskMetadata(std::string method, const std::string& path,
                                                  http::Headers headers) {
  const http::Response response =
      ANS_TRY(client_.Send({.method = std::move(method),
                            .url = options_.metadata_url + "/latest/" + path,
                            .headers = std::move(headers),
                            .timeout = timeout_}));
  if (response.status == 200) return std::string(Trim(response.body));
  return Unavailable(fmt::format("the metadata service answered {}", response.status));
}

}  // namespace ans::dns::aws
