#include "ca/bundle/edition.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"

namespace ans::ca {
namespace {

// Signatures are over the JCS form, in which larger numbers lose their last digits.
constexpr std::int64_t kMaxNumber = (std::int64_t{1} << 53U) - 1;

}  // namespace

Json EditionJson(std::string_view format, const Edition& edition) {
  return {{"format", format},
          {"number", edition.number},
          {"issued_at", FormatTime(edition.issued_at)},
          {"expires_at", FormatTime(edition.expires_at)}};
}

Result<Edition> ReadEdition(const Fields& data, std::string_view format) {
  if (ANS_TRY(data.String("format")) != format) {
    return data.Refuse("format", fmt::format("must be {}", format));
  }
  const Edition edition{.number = ANS_TRY(data.Int("number")),
                        .issued_at = ANS_TRY(data.Timestamp("issued_at")),
                        .expires_at = ANS_TRY(data.Timestamp("expires_at"))};
  if (edition.number < 1 || edition.number > kMaxNumber) {
    return data.Refuse("number", fmt::format("must be from 1 to {}", kMaxNumber));
  }
  if (edition.expires_at <= edition.issued_at) {
    return data.Refuse("expires_at", "must be after issued_at");
  }
  return edition;
}

Status CheckUnexpired(const Edition& edition, Time now) {
  if (now < edition.expires_at) return {};
  return Fail(
      ErrorKind::kInvalid, "EXPIRED",
      fmt::format("number {} expired at {}", edition.number, FormatTime(edition.expires_at)));
}

Status CheckNoRollback(const Fields& offered, const Fields& held) {
  const std::int64_t number = ANS_TRY(offered.Int("number"));
  const std::int64_t held_number = ANS_TRY(held.Int("number"));
  if (number > held_number || offered.json() == held.json()) return {};
  return Fail(ErrorKind::kInvalid, "ROLLBACK",
              fmt::format("number {} is not newer than number {}, which is already held", number,
                          held_number));
}

Json RootsJson(const std::vector<certs::Certificate>& roots) {
  Json list = Json::array();
  for (const certs::Certificate& root : roots) {
    list.push_back(
        {{"fingerprint", FormatDigest(root.fingerprint())}, {"certificate", root.pem()}});
  }
  return list;
}

Result<std::vector<certs::Certificate>> ReadRoots(const Fields& owner) {
  std::vector<certs::Certificate> roots;
  const std::vector<Fields> entries = ANS_TRY(owner.Objects("roots"));
  for (const Fields& entry : entries) {
    const std::string pem = ANS_TRY(entry.String("certificate"));
    const auto root = ANS_TRY(In(entry.Path("certificate"), certs::Certificate::Parse(pem)));
    if (!root.is_ca()) return entry.Refuse("certificate", "is not a CA's");
    if (ANS_TRY(entry.String("fingerprint")) != FormatDigest(root.fingerprint())) {
      return entry.Refuse("fingerprint", "is not that of the certificate");
    }
    roots.push_back(root);
  }
  if (roots.empty()) return owner.Refuse("roots", "is empty");
  return roots;
}

Result<Json> ParseSigned(std::string_view file) { return ParseJson(ANS_TRY(DecodeText(file))); }

Result<Fields> DataOf(const Json& document) { return ANS_TRY(Fields::Of(document)).Object("data"); }

}  // namespace ans::ca
