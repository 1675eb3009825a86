#pragma once
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "ra/steps/host_records.h"

namespace ans::ra {

// What it means for one registration that some of its records are not served.
struct RecordReview {
  std::vector<dns::Sighting> sightings;
  std::map<dns::Record, std::string> left_out;  // those that it goes without, and why
  std::optional<Waiting> obstacle;
  std::optional<Error> hopeless;  // a record that it needs can never be written

  // Asks the name servers, waiting a little for what we have written.
  static RecordReview Of(const Context& context, const HostRecords& host,
                         const dns::Publication& publication, const Registration& registration,
                         const std::vector<dns::Record>& wanted);

  // With the TTLs that caches get.
  [[nodiscard]] std::vector<dns::Record> Served() const;
  void NoteIn(Findings& findings) const;
};

// The registration's other_records, brought up to date with `sightings`. Fails if they are more
// than an entry can list.
Result<std::vector<dns::Record>> OtherRecords(const Options& options, const HostRecords& host,
                                              const Registration& registration,
                                              const std::vector<dns::Sighting>& sightings);

}  // namespace ans::ra
