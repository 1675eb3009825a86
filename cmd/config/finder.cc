#include <algorithm>

#include "base/digest.h"
#include "cmd/config/config.h"
#include "cmd/config/section.h"

namespace ans::cmd {

void ReadFinder(Section& section, finder::Options& options) {
  section.Read("public_url", options.public_url);
  if (!options.public_url.empty()) CheckBaseUrl(section, "public_url", options.public_url);
  section.Read("stale_after", options.stale_after, 2s, 24h);
  section.Read("query_timeout", options.query_timeout, 10ms, 1min);
  options.trusted_roots = ReadCertificates(section, "roots_file");
  section.Tables("logs", [&](Section& table) {
    for (const char* key : {"url", "pin"}) table.Require(key);
    finder::LogOptions log;
    table.Read("url", log.url);
    CheckBaseUrl(table, "url", log.url);
    // Signatures cannot show that a head is the newest.
    table.Check("url", CheckServiceUrl(log.url));
    if (std::ranges::count(options.logs, log.url, &finder::LogOptions::url) != 0) {
      table.Refuse("url", "is listed twice");
    }
    log.pin = table.Parsed("pin", ParseDigest).value_or("");
    options.logs.push_back(std::move(log));
  });
}

}  // namespace ans::cmd
