#pragma once
#include <set>
#include <string>
#include <vector>

#include "dns/record.h"
#include "ra/context.h"
#include "ra/model/registration.h"

namespace ans::ra {

// A host's registrations, and those of their records that are ours to write.
struct HostRecords {
  std::vector<Registration> registrations;
  std::set<dns::Record> managed;

  static Result<HostRecords> Load(const Context& context, const dns::Name& host);
  // The name under which they are published.
  static std::string PublisherKey(const dns::Name& host) { return "host/" + host.text(); }
};

}  // namespace ans::ra
