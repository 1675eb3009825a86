#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "ca/hierarchy.h"
#include "ca/reason.h"
#include "certs/signer.h"

// The messages of RFC 6960.
namespace ans::ca {

// One certificate that a request asks about.
struct CertId {
  std::string der;
  int digest_nid = 0;
  std::string issuer_name_hash;
  std::string issuer_key_hash;
  std::string serial;  // empty unless it is positive

  [[nodiscard]] bool Names(const Issuer& issuer) const;
};

struct OcspRequest {
  std::vector<CertId> certificates;  // at least one
  std::string nonce;                 // the extension's value; empty if there is none
};

// Nullopt if it is malformed, or asks too much at once.
std::optional<OcspRequest> ParseOcspRequest(std::string_view der);

// The request in the path of a GET; empty if there is none.
std::string DecodeOcspPath(std::string_view path);

// Each is a CertStatus.
std::string GoodStatus();
std::string RevokedStatus(Time revoked_at, Reason reason);
std::string UnknownStatus();

std::string SingleResponse(const CertId& id, std::string_view status, Time this_update,
                           Time next_update);

// A whole response, signed by the issuer itself. `singles` are joined end to end.
Result<std::string> SignOcspResponse(const certs::Signer& issuer, std::string_view singles,
                                     std::string_view nonce, Time now);

enum class OcspError : std::uint8_t {
  kMalformedRequest = 1,
  kInternalError = 2,
  kTryLater = 3,
  kUnauthorized = 6,
};
std::string OcspErrorResponse(OcspError error);

}  // namespace ans::ca
