#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/json/json.h"
#include "ca/context.h"

// What the operator is shown. Call these outside any transaction.
namespace ans::ca {

// SQL: an identity certificate that is good at the time $1, or could be once its hold is lifted.
inline constexpr std::string_view kIsLive =
    "(owner IS NOT NULL AND not_after >= $1 AND (reason IS NULL OR reason = 6))";

Result<Json> StatusReport(Context& context);

struct CertificateFilter {
  std::optional<std::string> host;
  std::optional<std::string> issuer;
  std::optional<std::string> serial;
  std::optional<std::string> ra_id;
  std::optional<std::string> provider;
  std::optional<std::string> owner;
  bool only_live = false;
  std::int64_t after = 0;
  std::int64_t limit = 0;
};

// {certificates, next_cursor}: identity certificates, oldest first.
Result<Json> ListCertificates(Context& context, const CertificateFilter& filter);

Status SetGauges(Context& context);

}  // namespace ans::ca
