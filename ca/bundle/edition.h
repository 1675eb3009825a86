#pragma once
#include <cstdint>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/json/fields.h"
#include "certs/certificate.h"

// What the trust bundle and the federation list have in common.
namespace ans::ca {

struct Edition {
  std::int64_t number = 0;  // rises with each edition
  Time issued_at;
  Time expires_at;
};

// {format, number, issued_at, expires_at}.
Json EditionJson(std::string_view format, const Edition& edition);
// Refuses any other format.
Result<Edition> ReadEdition(const Fields& data, std::string_view format);

// Fails as EXPIRED.
Status CheckUnexpired(const Edition& edition, Time now);
// Given the `data` of two editions, fails as ROLLBACK unless `offered` is `held` or a later one.
Status CheckNoRollback(const Fields& offered, const Fields& held);

// [{fingerprint, certificate}], and the reverse for the member "roots", which may not be empty.
Json RootsJson(const std::vector<certs::Certificate>& roots);
Result<std::vector<certs::Certificate>> ReadRoots(const Fields& owner);

// {"data": ..., "signature": ...}, from a file as editors save it.
Result<Json> ParseSigned(std::string_view file);
Result<Fields> DataOf(const Json& document);

}  // namespace ans::ca
