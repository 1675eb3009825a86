#include "cmd/ansctl/api.h"

#include <cstdlib>
#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/http/url.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

const char* KeyVariable(Access access) {
  return access == Access::kOperator ? "ANS_ADMIN_KEY" : "ANS_API_KEY";
}

Result<std::string> ReadKey(const Arguments& arguments, Access access) {
  if (arguments.Has("--key-file")) {
    return std::string(
        Trim(ANS_TRY(In("--key-file", DecodeText(ANS_TRY(arguments.File("--key-file")))))));
  }
  const char* key = secure_getenv(KeyVariable(access));
  if (key != nullptr && !Trim(key).empty()) return std::string(Trim(key));
  return Invalid(std::string("no API key: set ") + KeyVariable(access) + " or give --key-file");
}

}  // namespace

Option CaFileOption() {
  return {"--ca-file", "FILE", "Roots to trust for HTTPS instead of the system's", false,
          "ANS_WEBPKI_ROOTS"};
}

Result<http::ClientOptions> ClientOptionsOf(const Arguments& arguments) {
  if (!arguments.Has("--ca-file")) return http::ClientOptions();
  const auto roots =
      ANS_TRY(In("--ca-file", certs::ParseCertificates(ANS_TRY(arguments.File("--ca-file")))));
  return http::ClientOptions{.trusted_roots = certs::ChainPem(roots)};
}

std::vector<Option> Api::WithOptions(Access access, std::vector<Option> options) {
  options.push_back({"--url", "URL", "The registry's API listener", false, "ANS_URL"});
  options.push_back(
      {"--key-file", "FILE", std::string("The API key, instead of ") + KeyVariable(access)});
  options.push_back(CaFileOption());
  options.push_back({"--allow-http", "", "Send the key without TLS even off loopback"});
  return options;
}

Result<Api> Api::Connect(const Arguments& arguments, Access access) {
  Api api;
  api.url_ = arguments.Text("--url");
  if (api.url_.empty()) return Invalid("no registry: set ANS_URL or give --url");
  while (api.url_.ends_with('/')) api.url_.pop_back();
  const http::Url url = ANS_TRY(In("--url", http::Url::Parse(api.url_)));
  if (!url.secure() && !arguments.Has("--allow-http")) {
    return Invalid("--url: the API key would travel in the clear; use https, or --allow-http");
  }
  api.key_ = ANS_TRY(ReadKey(arguments, access));
  api.client_ = std::make_shared<http::Client>(ANS_TRY(ClientOptionsOf(arguments)));
  return api;
}

Result<Json> Api::Get(const std::string& target) { return SendPatiently("GET", target, nullptr); }

Result<Json> Api::Send(const std::string& method, const std::string& target, const Json& body,
                       http::Headers headers) {
  headers.Set("Authorization", "Bearer " + key_);
  if (!body.is_null()) headers.Set("Content-Type", "application/json");
  return client_->SendForJson({.method = method,
                               .url = url_ + target,
                               .headers = std::move(headers),
                               .body = body.is_null() ? "" : DumpJson(body),
                               .timeout = 2min});
}

Result<Json> Api::SendPatiently(const std::string& method, const std::string& target,
                                const Json& body, const http::Headers& headers) {
  for (Duration pause = 250ms;; pause *= 2) {
    auto answer = Send(method, target, body, headers);
    if (answer || !answer.error().transient() || pause > 2s || answer.error().retry_after > 5s)
      return answer;
    if (async::Cancelled()) return answer;
    PrintProgress("trying again: " + answer.error().message);
    async::Sleep(std::max<Duration>(pause, answer.error().retry_after.value_or(0s)));
  }
}

Status Api::Pages(const std::string& target, const std::function<void(const Json&)>& take) {
  for (std::string cursor;;) {
    const Json page = ANS_TRY(Get(target + cursor));
    take(page);
    if (!page.value("next_cursor", Json()).is_string()) return {};
    cursor = "&cursor=" + PercentEncode(page["next_cursor"].get<std::string>());
  }
}

Result<Json> Api::List(const std::string& target, const std::string& member) {
  Json all = Json::array();
  ANS_TRY(Pages(target, [&](const Json& page) {
    all.insert(all.end(), page.at(member).begin(), page.at(member).end());
  }));
  return all;
}

}  // namespace ans::cmd
