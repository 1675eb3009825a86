#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"
#include "base/result.h"
#include "dns/name.h"
#include "dns/record.h"

namespace ans::verify {

struct SealedCertificate {
  std::string fingerprint;  // 32 raw bytes, as are all hashes of an entry
  std::string spki_sha256;
  Time not_after;  // for one that was replaced, the end of the overlap
  bool key_compromised = false;
};

struct SealedSchema {
  std::string protocol;
  std::string url;
  std::string hash;
};

// What one log entry says of an agent. Reading it proves nothing about it.
struct SealedEntry {
  std::string id;
  std::string ans_name;
  std::string short_name;
  dns::Name host;
  std::string version;  // "1.5.0"
  std::string provider_id;
  std::string ra_id;
  std::string registrar_id;
  // registered, renewed, reinstated, deprecated, suspended, expired or revoked
  std::string state;
  Time time;
  // The current one first, then those that it replaced. Never empty.
  std::vector<SealedCertificate> identity_certificates;
  std::vector<SealedCertificate> server_certificates;
  std::vector<dns::Record> records;
  std::string dnssec_status;
  std::string card_url;
  std::string card_hash;  // empty if no card was attested
  std::vector<SealedSchema> schemas;
  // What the zone had of its own in the sets of `records`. It may stay or go.
  std::vector<dns::Record> other_records;
  std::string unsigned_card_hash;  // without the card's `signatures`; empty if it had none

  // From an entry's event, or from its whole envelope. Refuses a notice.
  static Result<SealedEntry> FromEvent(const Json& event);
  static Result<SealedEntry> FromEnvelope(const Json& envelope);

  // Neither revoked nor expired, by its state alone.
  [[nodiscard]] bool live() const { return state != "revoked" && state != "expired"; }
  [[nodiscard]] bool in_good_standing() const { return live() && state != "suspended"; }
};

}  // namespace ans::verify
