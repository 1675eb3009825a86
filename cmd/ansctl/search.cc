// ansctl search: asks a finder, with no API key.
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/http/url.h"
#include "base/json/lookup.h"
#include "base/text/strings.h"
#include "cmd/ansctl/api.h"
#include "cmd/ansctl/commands.h"
#include "cmd/cli/output.h"
#include "finder/catalog.h"
#include "finder/text.h"

namespace ans::cmd {
namespace {

Result<Json> SearchBody(const Arguments& arguments) {
  Json query{{"text", Join(arguments.All("TEXT"), " ")}};
  for (const auto& [option, field] :
       {std::pair{"--tag", "tags"}, {"--capability", "capabilities"}, {"--host", "publisher"}}) {
    if (const auto values = arguments.All(option); !values.empty()) query["filter"][field] = values;
  }
  if (arguments.Has("--protocol")) {
    const std::string_view type = finder::CardType(Upper(arguments.Text("--protocol")));
    if (type.empty()) return Invalid("--protocol: must be A2A or MCP");
    query["filter"]["type"].push_back(type);
  }
  const std::int64_t limit = ANS_TRY(arguments.Int("--limit"));
  if (limit < 1 || limit > 100) return Invalid("--limit: must be from 1 to 100");
  Json body{{"query", query}, {"pageSize", limit}};
  if (arguments.Has("--page")) body["pageToken"] = arguments.Text("--page");
  return body;
}

void PrintMatches(const Json& results) {
  constexpr std::size_t kTitleCharacters = 40;
  Json rows = Json::array();
  for (const Json& result : results) {
    rows.push_back({{"agent", TextAt(result, "/metadata/ansName")},
                    {"name", finder::Clean(TextAt(result, "/displayName"), kTitleCharacters)},
                    {"url", TextAt(result, "/url")}});
  }
  PrintTable(rows, {"agent", "name", "url"});
}

Result<int> RunSearch(const Arguments& arguments) {
  std::string url = arguments.Text("--public-url");
  if (url.empty()) return Invalid("no finder: set ANS_PUBLIC_URL or give --public-url");
  while (url.ends_with('/')) url.pop_back();
  ANS_TRY(In("--public-url", http::Url::Parse(url)));
  const Json body = ANS_TRY(SearchBody(arguments));
  http::Client client(ANS_TRY(ClientOptionsOf(arguments)));
  const Json answer = ANS_TRY(client.SendForJson({.method = "POST",
                                                  .url = url + "/v1/search",
                                                  .headers = {{"Content-Type", "application/json"}},
                                                  .body = DumpJson(body)}));
  if (arguments.Has("--json")) return PrintResult(arguments, answer);

  if (const Json& results = ListAt(answer, "/results"); results.empty()) {
    PrintProgress("No agent in force has all of those words.");
  } else {
    PrintMatches(results);
  }
  if (const std::string token = TextAt(answer, "/pageToken"); !token.empty()) {
    PrintProgress("For more, add: --page " + token);
  }
  if (answer.contains("staleSince")) {
    PrintProgress("warning: the finder is behind its logs, so agents may be missing or have ended");
  }
  return kExitOk;
}

}  // namespace

Command SearchCommand() {
  const auto filter = [](const char* name, const char* value, const char* help) {
    return Option{.name = name, .value = value, .help = help, .repeatable = true};
  };
  return {"search",
          "Find agents by what they do. A result is no proof: follow it with `verify`",
          "ansctl search flight booking --protocol A2A",
          {{.name = "TEXT",
            .help = "Words, all of which must match",
            .required = true,
            .repeatable = true},
           filter("--tag", "TAG", "Only agents with one of these tags"),
           filter("--capability", "NAME", "Only agents with one of these capabilities"),
           filter("--host", "HOST", "Only agents on one of these hosts"),
           {"--protocol", "NAME", "A2A or MCP"},
           {.name = "--limit", .value = "COUNT", .help = "Results on a page", .fallback = "20"},
           {"--page", "TOKEN", "Go on from an earlier page"},
           {"--public-url", "URL", "A registry's public listener, or a finder's", false,
            "ANS_PUBLIC_URL"},
           CaFileOption()},
          RunSearch};
}

}  // namespace ans::cmd
