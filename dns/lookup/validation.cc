#include "dns/lookup/validation.h"

#include <fmt/format.h>

#include <algorithm>

namespace ans::dns {

Result<Validated> Validate(const Authority& authority, const Resolver& resolver, const Name& name,
                           const Record& record) {
  constexpr int kMaxHops = 8;
  Validated validated;
  Name at = name;
  for (int hops = 0; hops <= kMaxHops; ++hops) {
    const bool arrived = at == record.name;
    const Type type = arrived ? record.type : Type::kCname;
    const ZoneServers servers = ANS_TRY(authority.Locate(at));
    const Answer answer = ANS_TRY(Result<Answer>(resolver.LookupAll({{at, type}}, &servers)[0]));
    if (hops == 0) validated.in_signed_zone = answer.security != Security::kInsecure;
    if (answer.security == Security::kBogus) {
      validated.objection =
          fmt::format("DNSSEC is bogus for {} {}: {}", at.text(), TypeName(type), answer.reason);
      return validated;
    }
    if (arrived && std::ranges::count(answer.records, record) != 0) return validated;
    if (arrived || answer.records.size() != 1) break;
    at = ANS_TRY(In("the CNAME at " + at.text(), Name::Parse(answer.records[0].value)));
  }
  validated.objection = fmt::format("asked with DNSSEC, {} does not lead to the {} record at {}",
                                    name.text(), TypeName(record.type), record.name.text());
  return validated;
}

}  // namespace ans::dns
