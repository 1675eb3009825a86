#include "ra/steps/record_review.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "ra/model/records.h"
#include "ra/model/stored.h"
#include "ra/steps/steps.h"

namespace ans::ra {
namespace {

constexpr std::size_t kMaxOtherRecordsBytes = 4096;  // of JSON in an entry

bool IsServed(const dns::Sighting& sighting) { return sighting.presence == dns::Presence::kServed; }

std::set<dns::Record> EverWanted(const Options& options, const HostRecords& host) {
  std::set<dns::Record> records;
  for (const Registration& version : host.registrations) {
    for (const auto list : {WantedRecords, StaleRecords}) {
      for (dns::Record& record : list(options, version, host.registrations)) {
        records.insert(std::move(record));
      }
    }
    for (dns::Record& record : NameRecords(options, version)) records.insert(std::move(record));
  }
  return records;
}

// Decides on one record that is not served.
struct Absence {
  const Options& options;
  const HostRecords& host;
  const Registration& registration;
  const dns::Sighting& sighting;
  const dns::Refusal* refusal;
  RecordReview& review;

  void Weigh() const {
    const dns::Record& record = sighting.record;
    const bool ours = host.Writes(record);
    const bool lasting = refusal != nullptr && refusal->lasting;
    const std::string& cause = refusal != nullptr ? refusal->error.message : sighting.detail;
    if (dns::IsService(record)) {
      if (ours) LeaveOut(cause);
      if (!ours && OwnerHasAnother()) LeaveOut("the zone has one of its own there");
    } else if (ours && !lasting) {
      Await("dns", cause);
    } else if (IsOptional(record) || OtherFormIsServed()) {
      if (ours) LeaveOut(cause);
    } else if (registration.accepts_bronze && NoTlsaCanBeHeld(lasting)) {
      LeaveOut("the DNS host takes none, so the agent verifies at bronze only");
    } else if (lasting) {
      review.hopeless = refusal->error;
    } else {
      Await(kWaitRecords, cause);
    }
  }

  void LeaveOut(const std::string& why) const {
    review.left_out[sighting.record] =
        fmt::format("The {} record at {} is left out: {}.", dns::TypeName(sighting.record.type),
                    sighting.record.name.text(), Printable(Truncate(why, 400)));
  }

  void Await(const char* what, const std::string& detail) const {
    if (!review.obstacle) review.obstacle = Waiting{what, detail};
  }

  [[nodiscard]] bool OwnerHasAnother() const {
    const std::set<dns::Record> ours = EverWanted(options, host);
    return std::ranges::any_of(sighting.found, [&](const std::string& value) {
      return !ours.contains({sighting.record.name, sighting.record.type, value});
    });
  }

  [[nodiscard]] bool OtherFormIsServed() const {
    return sighting.record.type == dns::Type::kTlsa &&
           std::ranges::any_of(review.sightings, [&](const dns::Sighting& other) {
             return IsServed(other) && dns::InOneSet(other.record, sighting.record);
           });
  }

  // With another TLSA record there, clients that check them would turn the certificate down.
  [[nodiscard]] bool NoTlsaCanBeHeld(bool refused) const {
    return sighting.record.type == dns::Type::kTlsa && sighting.found.empty() &&
           sighting.presence == dns::Presence::kAbsent &&
           (refused ||
            std::ranges::count(host.connections, registration.provider_id, &Connection::user) != 0);
  }
};

}  // namespace

RecordReview RecordReview::Of(const Context& context, const HostRecords& host,
                              const dns::Publication& publication, const Registration& registration,
                              const std::vector<dns::Record>& wanted) {
  std::vector<dns::Record> coming;
  std::vector<dns::Record> rest;
  for (const dns::Record& record : wanted) {
    const bool given_up = !registration.LastSighting(record).value_or(Sighted()).left_out.empty();
    const bool written = host.Writes(record) && publication.RefusalOf(record) == nullptr;
    (written && !given_up ? coming : rest).push_back(record);
  }
  RecordReview review;
  const dns::Authority& authority = context.zones.authority();
  review.sightings = authority.Await(coming, kPropagationPatience);
  std::ranges::move(authority.Check(rest), std::back_inserter(review.sightings));
  std::ranges::stable_sort(review.sightings, {}, [&](const dns::Sighting& sighting) {
    return std::ranges::find(wanted, sighting.record);
  });
  for (const dns::Sighting& sighting : review.sightings) {
    if (IsServed(sighting)) continue;
    Absence{context.options, host, registration, sighting, publication.RefusalOf(sighting.record),
            review}
        .Weigh();
  }
  // While anything is on its way, so may the optional records be.
  if (review.obstacle && review.obstacle->what != kWaitRecords) review.left_out.clear();
  return review;
}

std::vector<dns::Record> RecordReview::Served() const {
  std::vector<dns::Record> served;
  for (const dns::Sighting& sighting : sightings) {
    if (!IsServed(sighting)) continue;
    served.push_back(sighting.record);
    served.back().ttl = sighting.ttl;
  }
  return served;
}

void RecordReview::NoteIn(Findings& findings) const {
  findings.Remember(sightings);
  for (const auto& [record, why] : left_out)
    findings.sighted[Findings::KeyOf(record)] = {false, why};
}

Result<std::vector<dns::Record>> OtherRecords(const Options& options, const HostRecords& host,
                                              const Registration& registration,
                                              const std::vector<dns::Sighting>& sightings) {
  const std::vector<dns::Record>& before = registration.findings.other_records;
  std::set<dns::Record> others(before.begin(), before.end());
  const std::set<dns::Record> ours = EverWanted(options, host);
  for (const dns::Sighting& sighting : sightings) {
    const dns::Record& record = sighting.record;
    if (sighting.presence == dns::Presence::kUnknown) continue;
    std::erase_if(others, [&](const dns::Record& other) { return dns::InOneSet(other, record); });
    for (const std::string& value : sighting.found) {
      const dns::Record other{record.name, record.type, value, sighting.ttl};
      // One of our own badges leads only to our word on that version.
      if (!dns::SpeaksForAnAgent(other) || ours.contains(other) ||
          value.contains("url=" + options.public_url + "/registration/") ||
          value.contains("url=" + OfficialBadgeUrl(options, ""))) {
        continue;
      }
      if (Printable(value) != value)
        return Conflict("remove the malformed " + dns::ZoneLine(other));
      others.insert(other);
    }
  }
  std::vector<dns::Record> list(others.begin(), others.end());
  if (DumpJson(RecordsToJson(list)).size() <= kMaxOtherRecordsBytes) return list;
  return Conflict(fmt::format(
      "the zone's own records at the agent's names, such as the {} at {}, come to more than the {} "
      "bytes that an entry can list; remove some",
      dns::TypeName(list[0].type), list[0].name.text(), kMaxOtherRecordsBytes));
}

}  // namespace ans::ra
