#pragma once
#include <vector>

#include "tests/fuzz/targets.h"

// One for each file of this folder.
namespace ans::fuzz {

std::vector<Target> BaseTargets();
std::vector<Target> CertificateTargets();
std::vector<Target> DnsTargets();
std::vector<Target> LogTargets();
std::vector<Target> RegistryTargets();
std::vector<Target> CardTargets();
std::vector<Target> ProxyTargets();

}  // namespace ans::fuzz
