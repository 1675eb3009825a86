#pragma once
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/db/database.h"
#include "base/embedded.h"
#include "base/jobs/queue.h"
#include "base/result.h"
#include "dns/ledger/piecemeal.h"
#include "dns/record.h"
#include "dns/zones.h"

namespace ans::dns {

std::span<const EmbeddedFile> MigrationFiles();

// What came of making some records an owner's.
struct Publication {
  std::vector<Record> repaired;  // taken for published, but gone, and so written again
  std::vector<Refusal> refused;  // all else was done

  // Null if there is none.
  [[nodiscard]] const Refusal* RefusalOf(const Record& record) const;
  // Fails with the first refusal.
  [[nodiscard]] Status Whole() const;
};

// Keeps the managed zones equal to what their users want, over a ledger of what we wrote.
// An owner is any key that names one user of records, such as a host or an order. One owner must
// not be set twice at once; different owners may, on any instance, and may want the same value.
// Thread-safe; waits as described in base/async/fiber.h, so call it outside any transaction.
class Publisher {
 public:
  Publisher(db::Database& database, Zones& zones, const Clock& clock)
      : database_(database), zones_(zones), clock_(clock) {}

  // Makes `desired` the owner's records, writing only the difference. A value is deleted only if we
  // wrote it and no other owner wants it. After a failure or a crash, the next call puts everything
  // right, whatever it asks for. If a record is not Zones::Accepts, nothing changes. Name servers
  // may lag: see Authority::Await.
  //
  // A TTL takes effect when its value is written, unless the zone has values of its own in that
  // set. Beside the zone's own HTTPS or SVCB records none is added.
  //
  // `job` is the one that sets this owner. Once it has been taken over it changes nothing. And it
  // is run again when an update that timed out or was cut short can no longer land, to undo that.
  // With `repair` the zones are trusted instead of the ledger.
  Result<Publication> Publish(std::string_view owner, const std::vector<Record>& desired,
                              const jobs::Job* job = nullptr, bool repair = false);

  // Publish, for an owner to whom any refusal is a failure.
  Status Set(std::string_view owner, const std::vector<Record>& desired,
             const jobs::Job* job = nullptr);
  // The same with `repair`. Returns the records that were written again.
  Result<std::vector<Record>> Repair(std::string_view owner, const std::vector<Record>& desired,
                                     const jobs::Job* job = nullptr);

  // The owner's records that are in place, sorted, with those that the zone had already.
  static std::vector<Record> Written(db::Tx& tx, std::string_view owner);
  // The same, with those that are still to be written, or written again.
  static std::vector<Record> Claimed(db::Tx& tx, std::string_view owner);

 private:
  db::Database& database_;
  Zones& zones_;
  const Clock& clock_;
};

}  // namespace ans::dns
