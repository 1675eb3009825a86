#include "base/db/servers.h"

#include <fmt/format.h>
#include <postgresql/libpq-fe.h>

#include <algorithm>
#include <map>
#include <mutex>
#include <optional>

#include "base/db/fault.h"
#include "base/db/primary.h"
#include "base/openssl.h"
#include "base/text/strings.h"

namespace ans::db {
namespace {

using Keywords = std::map<std::string, std::string>;

constexpr const char* kKindOfServer = "target_session_attrs";
constexpr const char* kWritable = "read-write";
// Without them a dead server is waited for for ever.
constexpr const char* kDefaultSettings =
    "connect_timeout=5 keepalives_idle=10 keepalives_interval=5 keepalives_count=3 "
    "tcp_user_timeout=30000 fallback_application_name=ansd client_encoding=UTF8";

std::optional<Keywords> ParseUrl(const std::string& url) {
  const Owned<PQconninfoOption, PQconninfoFree> parsed(PQconninfoParse(url.c_str(), nullptr));
  if (!parsed) return std::nullopt;
  Keywords keywords;
  for (const auto* option = parsed.get(); option->keyword != nullptr; ++option) {
    if (option->val != nullptr) keywords[option->keyword] = option->val;
  }
  return keywords;
}

std::string ConnectionString(const Keywords& keywords) {
  std::string text;
  for (const auto& [keyword, value] : keywords) text += Setting(keyword, value);
  return text;
}

// Lists that do not match are left whole, for libpq to refuse.
std::vector<Keywords> OneForEachHost(const Keywords& keywords) {
  std::map<std::string, std::vector<std::string>> lists;
  std::size_t count = 1;
  for (const std::string keyword : {"host", "hostaddr", "port"}) {
    if (!keywords.contains(keyword)) continue;
    std::vector<std::string> list = Split(keywords.at(keyword), ',');
    if (keyword != "port") count = std::max(count, list.size());
    if (keyword != "port" || list.size() > 1) lists[keyword] = std::move(list);
  }
  std::vector<Keywords> hosts(count, keywords);
  for (const auto& [keyword, list] : lists) {
    if (list.size() != count) return {keywords};
    for (std::size_t i = 0; i < count; ++i) hosts[i][keyword] = list[i];
  }
  return hosts;
}

// What to ask libpq for, in one round through the hosts after the other. Empty is the URL's own.
std::vector<std::string> Rounds(const Keywords& keywords, const std::string& kind) {
  if (kind == "prefer-standby") return {"standby", "any"};
  if (kind != kWritable) return {""};
  // Hosts from the environment or a service file are a list that only libpq sees.
  return {keywords.contains("host") || keywords.contains("hostaddr") ? "any" : "primary"};
}

}  // namespace

std::string Setting(std::string_view keyword, std::string_view value) {
  std::string text = fmt::format(" {}='", keyword);
  for (const char c : value) text += {'\\', c};
  return text + '\'';
}

Servers& Servers::Of(const std::string& url) {
  struct Known {
    std::mutex mutex;
    std::map<std::string, Servers> by_url;
  };
  // Never destroyed, as other statics may hold connections.
  static Known* const kKnown = new Known;
  const std::lock_guard lock(kKnown->mutex);
  if (const auto found = kKnown->by_url.find(url); found != kKnown->by_url.end()) {
    return found->second;
  }
  const std::optional<Keywords> keywords = ParseUrl(url);
  // The parser's own message would repeat the password.
  if (!keywords) Throw(Invalid("the database URL is not like postgresql://user@host:5432/name"));
  const std::string kind = keywords->contains(kKindOfServer) ? keywords->at(kKindOfServer) : "";
  Servers& servers = kKnown->by_url[url];
  servers.primary_only = kind == kWritable;
  for (const std::string& wanted : Rounds(*keywords, kind)) {
    for (Keywords& host : OneForEachHost(*keywords)) {
      if (!wanted.empty()) host[kKindOfServer] = wanted;
      servers.settings.push_back(kDefaultSettings + ConnectionString(host));
    }
  }
  return servers;
}

DatabaseOptions OnPrimary(DatabaseOptions options) {
  // A malformed URL is reported when it is used.
  if (std::optional<Keywords> keywords = ParseUrl(options.url)) {
    (*keywords)[kKindOfServer] = kWritable;
    options.url = ConnectionString(*keywords);
  }
  return options;
}

}  // namespace ans::db
