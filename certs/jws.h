#pragma once
#include <optional>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/json/json.h"
#include "certs/signer.h"

// JSON Web Signatures (RFC 7515). A signature is checked only with the algorithm of the key that
// the caller chose; `none`, `crit` and `b64` are refused. Every failure to read or verify one is
// kInvalid with the code INVALID_SIGNATURE.
namespace ans::certs {

// What a signer states. Empty members are left out.
struct JwsHeader {
  std::string kid;
  std::optional<Time> time;  // written in Unix seconds, as both `tsp` and `timestamp`
  std::string raid;
  std::string typ = "JWT";
  std::string alg;  // only read: signing takes it from the key
};

// "header..signature", over the JCS form of `payload`.
Result<std::string> SignDetached(const Signer& signer, const JwsHeader& header,
                                 const Json& payload);
// Returns the header, now authentic.
Result<JwsHeader> VerifyDetached(const PublicKey& key, std::string_view jws, const Json& payload);
// The same two, for a caller that already holds the payload's bytes.
Result<std::string> SignDetachedBytes(const Signer& signer, const JwsHeader& header,
                                      std::string_view payload);
Result<JwsHeader> VerifyDetachedBytes(const PublicKey& key, std::string_view jws,
                                      std::string_view payload);

// The header of a detached or compact JWS, unverified: only good for choosing a key.
Result<JwsHeader> PeekHeader(std::string_view jws);

// {"data": data, "signature": detached JWS over data}.
Result<Json> SignObject(const Signer& signer, const JwsHeader& header, Json data);
// Returns its `data`.
Result<Json> VerifyObject(const PublicKey& key, const Json& object);

// "header.payload.signature".
Result<std::string> SignCompact(const Signer& signer, const JwsHeader& header,
                                std::string_view payload);
// Returns the payload.
Result<std::string> VerifyCompact(const PublicKey& key, std::string_view jws);

// {"protected", "payload", "signature"}, as ACME sends. Adds `alg` to `header`.
Result<Json> SignFlattened(const Signer& signer, Json header, std::string_view payload);
// The same with HS256.
Json MacFlattened(std::string_view secret, Json header, std::string_view payload);

}  // namespace ans::certs
