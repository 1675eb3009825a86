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

}  // namespace

Finding CheckCard(http::Fetcher& fetcher, const std::string& url,
                  const std::vector<std::string>& hashes) {
  const auto body = fetcher.Get(url);
  if (!body) return Finding::CouldNotCheck(body.error().message);
  // The site serves the file as its owner's editor saved it.
  const auto card = ParseJson(DecodeText(*body).value_or(*body));
  return CompareHash(url, *body, Sha256(card ? Canonical(*card) : *body), hashes);
}

Finding CheckSchema(http::Fetcher& fetcher, const SealedSchema& schema) {
  const auto body = fetcher.Get(schema.url);
  if (!body) return Finding::CouldNotCheck(body.error().message);
  return CompareHash(schema.url, *body, Sha256(*body), {schema.hash});
}

}  // namespace ans::verify
