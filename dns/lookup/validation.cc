#include "dns/lookup/validation.h"

#include <fmt/format.h>

#include <algorithm>

namespace ans::dns {

Result<std::string> ObjectionTo(const Authority& authority, const Resolver& resolver,
                                const Name& name, const Record& record) {
  constexpr int kMaxHops = 8;
  Name at = name;
  for (int hops = 0; hops <= kMaxHops; ++hops) {
    const bool arrived = at == record.name;
    const Type type = arrived ? record.type : Type::kCname;
    const ZoneServers servers = ANS_TRY(authority.Locate(at));
    const Answer answer = ANS_TRY(Result<Answer>(resolver.LookupAll({{at, type}}, &servers)[0]));
    if (answer.security == Security::kBogus) {
      return fmt::format("DNSSEC is bogus for {} {}: {}", at.text(), TypeName(type), answer.reason);
    }
    if (arrived && std::ranges::count(answer.records, record) != 0) return "";
    if (arrived || answer.records.size() != 1) break;
    at = ANS_TRY(In("the CNAME at " + at.text(), Name::Parse(answer.records[0].value)));
  }
  return fmt::format("asked with DNSSEC, {} does not lead to the {} record at {}", name.text(),
                     TypeName(record.type), record.name.text());
}

}  // namespace ans::dns
