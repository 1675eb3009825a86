#pragma once
#include <vector>

#include <set>
#include "dns/record.h"
#include "ra/model/registration.h"
#include "ra/options.h"

// Which DNS records a host has. Pure: they follow from its registrations alone.
namespace ans::ra {

// Where the official clients are sent for an agent's badge.
std::string OfficialBadgeUrl(const Options& options, const std::string& registration_id);

// The records that name one version, but for TLSA.
std::vector<dns::Record> NameRecords(const Options& options, const Registration& registration);
// "3 1 1" and "3 0 1" at each of the registration's ports.
std::vector<dns::Record> TlsaRecords(const Options& options, const Registration& registration,
                                     const HeldCertificate& certificate);

// What one registration needs now, given all the pending and live ones of its host. Sorted.
std::vector<dns::Record> WantedRecords(const Options& options, const Registration& registration,
                                       const std::vector<Registration>& host);
// What it once needed, and now no version of the host does.
std::vector<dns::Record> StaleRecords(const Options& options, const Registration& registration,
                                      const std::vector<Registration>& host);

// The records with which the owner can vouch for the identity keys that are good, or for all.
std::set<dns::Record> IdentityRecords(const Options& options, const Registration& registration,
                                      bool only_good);

// Whether an agent can be found and verified without this record, should its owner leave it out.
// Of the two TLSA records at a port, either will do.
bool IsOptional(const dns::Record& record);

}  // namespace ans::ra
