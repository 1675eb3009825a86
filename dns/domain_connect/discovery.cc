#include "dns/domain_connect/discovery.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/http/url.h"
#include "base/json/fields.h"
#include "base/text/strings.h"
#include "dns/domain_connect/template.h"

namespace ans::dns::domain_connect {
namespace {

// Paths and queries are appended to it, and it is shown to people.
Result<std::string> CheckPrefix(std::string url) {
  while (url.ends_with('/')) url.pop_back();
  const auto plain = [](char c) { return c > ' ' && c <= '~' && c != '?' && c != '#'; };
  if (url.size() > 300 || !std::ranges::all_of(url, plain) ||
      ANS_TRY(http::Url::Parse(url)).scheme != "https") {
    return Invalid(Quote(url) + " is not the start of an https URL");
  }
  return url;
}

Result<DnsHost> AskDnsHost(const Options& options, http::Fetcher& fetcher, const Name& zone,
                           const std::string& address) {
  const std::string prefix = ANS_TRY(CheckPrefix("https://" + address));
  const std::string settings = ANS_TRY(fetcher.Get(prefix + "/v2/" + zone.text() + "/settings"));
  DnsHost found = ANS_TRY(DnsHost::Parse(zone, ANS_TRY(ParseJson(settings))));
  int status = 0;
  const auto supported = fetcher.Get(found.api_url + ServicePath(options), status);
  if (status / 100 != 2) ANS_TRY(supported);
  return found;
}

}  // namespace

Result<DnsHost> DnsHost::Parse(const Name& domain, const Json& settings) {
  const Fields fields = ANS_TRY(Fields::Of(settings));
  const std::string name =
      ANS_TRY(fields.String("providerDisplayName", ANS_TRY(fields.String("providerName"))));
  const auto page = [&](const char* key) {
    return CheckPrefix(fields.String(key, "").value_or("")).value_or("");
  };
  return DnsHost{domain, Printable(Truncate(name, 100)),
                 ANS_TRY(In("urlAPI", CheckPrefix(ANS_TRY(fields.String("urlAPI"))))),
                 page("urlSyncUX"), page("urlAsyncUX")};
}

Json DnsHost::Settings() const {
  return {{"providerName", name},
          {"urlAPI", api_url},
          {"urlSyncUX", sync_page},
          {"urlAsyncUX", consent_page}};
}

Result<std::optional<DnsHost>> FindDnsHost(const Options& options, const Authority& authority,
                                           const Resolver& resolver, http::Fetcher& fetcher,
                                           const Name& host) {
  const ZoneServers servers = ANS_TRY(authority.Locate(host));
  const auto name = servers.zone.Child("_domainconnect");
  if (!name) return std::nullopt;
  const Answer answer =
      ANS_TRY(Result<Answer>(resolver.LookupAll({{*name, Type::kTxt}}, &servers).front()));
  if (answer.security == Security::kBogus) return Unavailable("DNSSEC is bogus: " + answer.reason);
  if (answer.records.empty()) return std::nullopt;
  // Only one, so that a stranger's zone cannot multiply our requests.
  auto found = AskDnsHost(options, fetcher, servers.zone, answer.records.front().value);
  if (found) return *std::move(found);
  if (found.error().transient()) return Failure(found.error());
  return std::nullopt;
}

}  // namespace ans::dns::domain_connect
