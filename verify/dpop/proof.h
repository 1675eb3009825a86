#pragma once
#include <optional>
#include <string>
#include <string_view>

#include "base/http/message.h"
#include "verify/tls.h"

// A caller's signature over one request, in place of a client certificate: DPoP (RFC 9449) as
// ANS-6 has it. It travels with a receipt and a status token, both in base64.
namespace ans::verify {

inline constexpr const char* kDpopHeader = "DPoP";
inline constexpr const char* kReceiptHeader = "X-SCITT-Receipt";
inline constexpr const char* kStatusTokenHeader = "X-ANS-Status-Token";

struct DpopClaims {
  std::string method;
  std::string url;             // as DpopUrl writes it
  std::string content_sha256;  // 32 raw bytes
  std::string token_hash;      // as AccessTokenHash writes it
  std::string id;
  Time issued_at;
};

// Without query, fragment and default port, and with scheme and host in lower case.
Result<std::string> DpopUrl(std::string_view url);
// Of the token in "Authorization: DPoP ...". Empty if there is none.
std::string AccessTokenHash(const http::Headers& headers);

// The value of the DPoP header. The identity key must be P-256. An empty `id` gets a random one.
Result<std::string> SignDpop(const Credentials& identity, const DpopClaims& claims);

// The certificate that a proof carries. Nothing vouches for it yet.
Result<certs::Certificate> DpopCertificate(std::string_view proof);
// The claims of a proof, if that certificate's key signed them.
Result<DpopClaims> VerifyDpop(std::string_view proof, const certs::Certificate& certificate);

}  // namespace ans::verify
