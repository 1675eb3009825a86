#include "verify/documents.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/http/fetcher.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::verify {
namespace {

Finding CompareHash(const std::string& url, std::string_view body, const std::string& found,
                    const std::vector<std::string>& sealed) {
  Finding finding =
      std::ranges::find(sealed, found) != sealed.end()
          ? Finding::Passed(Printable(url) + " has the sealed hash")
          : Finding::Failed(fmt::format("{} has the hash {}, which is not the sealed one",
                                        Printable(url), FormatDigest(found)));
  finding.found_hash = FormatDigest(found);
  finding.bytes_hash = FormatDigest(Sha256(body));
  return finding;
}

Finding Unfetched(const Error& error, int status) {
  Finding finding = Finding::CouldNotCheck(error.message);
  if (status == 404 || status == 410) finding.missing_status = status;
  return finding;
}

}  // namespace

std::string HashWithoutSignatures(Json card) {
  if (card.is_object()) card.erase("signatures");
  return Sha256(Canonical(card));
}

Finding CheckCard(http::Fetcher& fetcher, const std::string& url,
                  const std::vector<std::string>& hashes,
                  const std::vector<std::string>& unsigned_hashes) {
  int status = 0;
  const auto body = fetcher.Get(url, status);
  if (!body) return Unfetched(body.error(), status);
  // The site serves the file as its owner's editor saved it.
  auto card = ParseJson(DecodeText(*body).value_or(*body));
  const std::string whole = Sha256(card ? Canonical(*card) : *body);
  const std::string bare =
      card && card->contains("signatures") ? HashWithoutSignatures(*std::move(card)) : whole;
  Finding finding = CompareHash(url, *body, whole, hashes);
  finding.unsigned_hash = FormatDigest(bare);
  if (!finding.passed() && std::ranges::count(unsigned_hashes, bare) > 0) {
    finding.outcome = Outcome::kPassed;
    finding.reason = Printable(url) + " has the sealed hash, but for its signatures";
  }
  return finding;
}

Finding CheckSchema(http::Fetcher& fetcher, const SealedSchema& schema,
                    std::vector<std::string> other_hashes) {
  int status = 0;
  const auto body = fetcher.Get(schema.url, status);
  if (!body) return Unfetched(body.error(), status);
  other_hashes.push_back(schema.hash);
  return CompareHash(schema.url, *body, Sha256(*body), other_hashes);
}

Finding WeighAbsence(Finding found, const std::string& subject, std::map<std::string, Time>& since,
                     Time now, Duration period) {
  if (found.missing_status == 0) {
    if (found.outcome != Outcome::kCouldNotCheck) since.erase(subject);
    return found;
  }
  Time& first = since.emplace(subject, now).first->second;
  first = std::min(first, now);  // the clock may have been set back
  if (now - first < period) return found;
  found.outcome = Outcome::kFailed;
  found.reason += ", and has been missing for at least " + FormatDuration(period);
  return found;
}

}  // namespace ans::verify
