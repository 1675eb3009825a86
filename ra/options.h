#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "dns/name.h"

namespace ans::ra {

// Vouches for providers that no operator has approved.
struct OrganizationService {
  std::string url;
  std::string token;  // sent as a bearer token, if set
  std::string trusted_roots;
};

struct Options {
  std::string registrar_id;
  std::string ra_id;
  std::string public_url;  // without a final slash
  // The public listener as the official clients reach it, if not at `public_url`.
  std::optional<std::string> official_log_url;
  std::vector<std::string> protocols{"a2a", "mcp", "acp"};
  std::optional<OrganizationService> organization_service;
  // Where the fingerprints of the log's keys are published.
  std::optional<dns::Name> key_records_name;
  std::uint32_t record_ttl = 300;

  Duration deadline = 72h;  // to finish a registration or a renewal
  Duration grace_period = 48h;
  Duration remediation_period = 7 * 24h;
  Duration renewal_overlap = 24h;
  Duration expiry_warning = 14 * 24h;
  Duration status_proof_lifetime = 5min;

  std::int64_t max_card_bytes = std::int64_t{256} * 1024;
  std::int64_t max_pending = 10'000;  // for one provider
  std::int64_t max_page = 1000;
  std::int64_t orders_before_proof = 10;  // for one provider in an hour
  std::int64_t max_versions = 32;         // live or pending, of one provider at one host
  // Two versions with the longest endpoints fit, and a set stays within one DNS message.
  std::int64_t max_record_set_bytes = std::int64_t{48} * 1024;
  std::int64_t max_record_set_values = 100;  // BIND's default max-records-per-type
};

}  // namespace ans::ra
