#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"
#include "tlog/log.h"

namespace ans::tlog {

class Sequencer;

// Which registrar an instance of a registration authority speaks for.
struct Binding {
  std::string ra_id;
  std::string registrar_id;
};

// The keys with which producers sign their events. They are kept for ever. Thread-safe.
// Keys come and go as the JSON of /internal/v1/producer-keys. Where `ra_id` is optional, it limits
// a caller to its own keys; an operator passes none.
class Producers {
 public:
  Producers(db::Database& database, Sequencer& sequencer, const Clock& clock,
            const LogOptions& options);

  // Admits another registrar's producer, for good. Our own instances bind themselves, and no one
  // else can be bound to our registrar_id.
  Status Bind(const Binding& binding);
  Result<std::vector<Binding>> Bindings();

  // The same key again is no error. If metadata.rotation_of names a key, that one expires when the
  // overlap after the new key's valid_from is over.
  Result<Json> Register(std::string_view ra_id, const Json& request);
  Result<Json> Find(const std::optional<std::string>& ra_id, std::string_view key_id);
  // In the order of their ids, from the first after `after`.
  Result<Json> List(const std::optional<std::string>& ra_id, std::string_view after,
                    std::int64_t limit);
  // Seals a notice in the same transaction. `reason` is KEY_COMPROMISE, SUPERSEDED,
  // CESSATION_OF_OPERATION, AFFILIATION_CHANGED or PRIVILEGE_WITHDRAWN. The first voids the key's
  // entries, whatever it was revoked for before and under whichever ids its producer registered it.
  Result<Json> Revoke(const std::optional<std::string>& ra_id, std::string_view key_id,
                      std::string_view reason);

 private:
  Status RevokeOne(const std::string& key_id, const std::string& reason);

  db::Database& database_;
  Sequencer& sequencer_;
  const Clock& clock_;
  const LogOptions& options_;
};

}  // namespace ans::tlog
