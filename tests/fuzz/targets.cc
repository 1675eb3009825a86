#include "tests/fuzz/targets.h"

#include "tests/fuzz/targets/families.h"

namespace ans::fuzz {

std::vector<Target> Targets() {
  std::vector<Target> all;
  for (const auto& family : {BaseTargets(), CertificateTargets(), DnsTargets(), LogTargets(),
                             RegistryTargets(), CardTargets(), ProxyTargets()}) {
    all.insert(all.end(), family.begin(), family.end());
  }
  return all;
}

}  // namespace ans::fuzz
