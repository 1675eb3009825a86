// `dns` writes records to the operator's zones, and finds out what name servers really serve.
//   provider  the way in which one zone is written, such as RFC 2136; not a hosting platform
//   ledger    the values that we wrote, so that we never remove another's
//   claim     one row of the ledger: a value, and the order or host that wants it
//   doubt     an update whose end nobody saw. It may yet land, so its values are set again later
//   refusal   one record that a zone would not take or give up
//   consent   a zone owner's leave, through Domain Connect, to write one host's TXT records
//   sighting  what a zone's name servers said when they were asked for one record
#pragma once
#include <chrono>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "base/http/address.h"
#include "base/result.h"
#include "dns/lookup/authority.h"
#include "dns/name.h"
#include "dns/providers/provider.h"
#include "dns/record.h"

namespace ans::dns {

struct ZoneOptions {
  Name name;
  // Without one the zone is its owner's to write, even inside a zone that we manage.
  std::optional<ProviderOptions> provider;
  // Empty: they are found through DNS.
  std::vector<http::Endpoint> name_servers;
};

// The configured zones. A name belongs to the longest one that it is within.
// Thread-safe; waits as described in base/async/fiber.h.
class Zones {
 public:
  // Replaces the whole configuration, or on failure none of it. Updates under way finish with
  // the old one. Each zone's `name_servers` are added to those of `lookups`.
  Status Configure(const std::vector<ZoneOptions>& zones, AuthorityOptions lookups = {});

  // Adds a zone that no configuration lists, until the next Configure.
  void Adopt(std::shared_ptr<Provider> provider);

  // Follows Configure.
  [[nodiscard]] const Authority& authority() const { return authority_; }

  // The zone in which we can write `name`, if there is one.
  [[nodiscard]] std::optional<Name> ManagedZone(const Name& name) const;
  // kForbidden outside the managed zones; otherwise as CheckWritable.
  [[nodiscard]] Status Accepts(const Record& record) const;

  // One update for each zone concerned, side by side, and atomic within it. Callers that arrive
  // while a zone is being written share its next update, yet each gets its own outcome.
  // A change that has not begun by the deadline never does, and is kUnavailable.
  using Deadline = std::chrono::steady_clock::time_point;
  Status Apply(const ChangeSet& changes, Deadline begin_by = Deadline::max());
  // For the metrics: the zone of `name` works, though its last update was turned down.
  void ReportUp(const Name& name) const;

  // As Provider's, in each record's zone.
  Result<std::vector<Record>> Sets(const std::vector<Record>& records);
  Result<std::vector<Record>> Held(const std::vector<Record>& records);

 private:
  class Writer;
  struct Zone {
    std::shared_ptr<Provider> provider;  // null if unmanaged
    std::shared_ptr<Writer> writer;
  };
  struct Share {
    Zone zone;
    ChangeSet changes;
  };
  [[nodiscard]] Result<Zone> Find(const Name& name) const;
  [[nodiscard]] Result<std::vector<Share>> Divide(const ChangeSet& changes) const;

  Authority authority_;
  mutable std::mutex mutex_;
  std::map<Name, Zone> zones_;
};

}  // namespace ans::dns
