#pragma once
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "certs/key.h"

namespace ans::ca {

struct IssueRequest {
  // Names the certificate: asking again with the same key yields the same one.
  std::string request_key;
  std::string owner;  // what RevokeOwner and HoldOwner will be called with
  std::string provider_id;
  std::string ra_id;
  std::string host;  // lower-case A-labels
  std::vector<std::string> uris;
  certs::PublicKey public_key;
};

struct Issued {
  std::string serial;  // lower-case hex
  std::string der;
  // Leaf first and no root. During a rotation it ends in the new root's cross-certificate.
  std::string chain_pem;
  std::string issuer_id;
  Time not_before;
  Time not_after;
  std::string warning;  // set if the issuer's expiry cut the certificate's life short
};

struct Context;
class Revoker;

// See Authority::Issue and Authority::Find.
Result<Issued> IssueCertificate(Context& context, Revoker& revoker, const IssueRequest& request);
Result<Issued> FindCertificate(Context& context, std::string_view serial);

// The bytes of a serial, from any spelling that certs::ParseSerial takes.
Result<std::string> SerialBytes(std::string_view text);

}  // namespace ans::ca
