#pragma once

#include <map>
#include <string>
#include <vector>

#include "verify/entry.h"
#include "verify/report.h"

namespace ans::http {
class Fetcher;
}

// Cards and schemas against their sealed hashes. kFailed means that other content was served, and
// has its hash in `found_hash`. Whatever kept the content from us is kCouldNotCheck: no answer, an
// error status, or a limit of the fetcher.
namespace ans::verify {

// Over the JCS of a card without A2A's `signatures`, which some agents make anew at each request.
std::string HashWithoutSignatures(Json card);

// Passes if the card's JCS has one of `hashes`, each 32 raw bytes, or has one of `unsigned_hashes`
// without its signatures. For what is no JSON, `found_hash` is over the bytes.
Finding CheckCard(http::Fetcher& fetcher, const std::string& url,
                  const std::vector<std::string>& hashes,
                  const std::vector<std::string>& unsigned_hashes = {});

// `other_hashes` pass too: those that the host's other live versions sealed for the same URL.
Finding CheckSchema(http::Fetcher& fetcher, const SealedSchema& schema,
                    std::vector<std::string> other_hashes = {});

// Returns `found`, but as kFailed once the file has answered 404 or 410 at two looks that are
// `period` apart, and was not served in between. `since` is the caller's memory of when each
// `subject` went missing. A look without an answer neither counts nor clears it.
Finding WeighAbsence(Finding found, const std::string& subject, std::map<std::string, Time>& since,
                     Time now, Duration period);

}  // namespace ans::verify
