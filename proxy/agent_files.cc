#include "proxy/agent_files.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/http/url.h"
#include "base/json/fields.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"

namespace ans::proxy {
namespace {

constexpr metrics::Metric kExpiry{"ans_proxy_certificate_expiry_timestamp_seconds",
                                  "When the agent's own certificate in use expires"};
constexpr Duration kLookAtFiles = 500ms;

Status ReadRegistration(const std::string& text, AgentFiles& files) {
  const Json json = ANS_TRY(ParseJson(ANS_TRY(DecodeText(text))));
  const Fields registration = ANS_TRY(Fields::Of(json));
  files.id = ANS_TRY(registration.String("registration_id"));
  files.host = ANS_TRY(registration.String("fqdn"));
  files.badge_url = ANS_TRY(registration.String("badge_url", ""));
  files.ports = {443};
  std::vector<std::string> urls = ANS_TRY(registration.Strings("schema_urls"));
  for (const Fields& record : ANS_TRY(registration.Objects("dns_records"))) {
    const auto pointer = dns::AnsPointer::Parse(ANS_TRY(record.String("value")));
    // One with a protocol leads to an endpoint, and not to a card.
    if (pointer && pointer->protocol.empty()) urls.push_back(pointer->url);
    const std::string name = ANS_TRY(record.String("name"));
    const auto port = ParseInt(name.substr(1, name.find("._tcp.") - 1));
    if (port && std::ranges::count(files.ports, *port) == 0) files.ports.push_back(*port);
  }
  for (const std::string& text_of_url : urls) {
    const auto url = http::Url::Parse(text_of_url);
    if (url && url->host == files.host) files.documents.push_back(url->target);
  }
  return {};
}

}  // namespace

Status FolderWatch::Start(std::filesystem::path dir, std::string kind, Take take) {
  dir_ = std::move(dir);
  kind_ = std::move(kind);
  take_ = std::move(take);
  ANS_TRY(Look());
  fiber_.Spawn([this] {
    for (std::string complaint;
         async::Sleep(complaint.empty() ? kLookAtFiles : 4 * kLookAtFiles);) {
      const Status looked = Look();
      const std::string now = looked ? "" : looked.error().message;
      if (std::exchange(complaint, now) != now && !looked) {
        log::Warn("the agent's files are not taken up; the last good ones stay", {{"reason", now}});
      }
    }
  });
  return {};
}

Status FolderWatch::Look() {
  const std::filesystem::path registration = dir_ / "registration.json";
  const std::filesystem::path chain = dir_ / (kind_ + ".pem");
  const std::string text = ANS_TRY(ReadFile(registration));
  std::string seen = text + (kind_.empty() ? "" : ANS_TRY(ReadFile(chain)));
  if (seen == taken_) return {};
  AgentFiles files;
  ANS_TRY(In(registration.string(), ReadRegistration(text, files)));
  if (!kind_.empty()) {
    files.credentials = ANS_TRY(verify::Credentials::Load(chain, dir_ / (kind_ + ".key")));
  }
  ANS_TRY(take_(files));
  if (files.credentials) {
    const certs::Certificate& own = files.credentials->chain.front();
    metrics::Set(kExpiry, {{"kind", kind_}}, static_cast<double>(UnixSeconds(own.not_after())));
    log::Info("using the agent's " + kind_ + " certificate",
              {{"serial", own.serial()}, {"not_after", FormatTime(own.not_after())}});
  }
  taken_ = std::move(seen);
  return {};
}

}  // namespace ans::proxy
