#pragma once
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "ca/hierarchy.h"
#include "ca/issuance.h"
#include "ca/options.h"
#include "ca/reason.h"

// What our certificates, requests and CRLs say. Everything here is pure, and returns DER.
namespace ans::ca {

std::string OcspUrl(const Options& options);
std::string CrlUrl(const Options& options, std::string_view issuer_id);
std::string IssuerUrl(const Options& options, std::string_view issuer_id);

// What every certificate has, whatever its kind.
struct Terms {
  std::string serial;  // big-endian
  Time not_before;
  Time not_after;
};

// A fresh serial, and `lifetime` from just before `now` but not past `limit`.
Terms NewTerms(Time now, Duration lifetime, Time limit = Time::max());
// `now`, less an allowance for clocks that are behind.
Time Backdated(Time now, Duration lifetime);

// Each is a TBSCertificate.
std::string IdentityContent(const Options& options, const Terms& terms, const Issuer& issuer,
                            const IssueRequest& request);
std::string RootContent(const Options& options, const Terms& terms, const certs::PublicKey& key);
std::string IntermediateContent(const Options& options, const Terms& terms, const Issuer& issuer,
                                const certs::PublicKey& key);
// `root`'s name, key and constraints under `issuer`.
std::string CrossContent(const Options& options, const Terms& terms, const Issuer& issuer,
                         const Issuer& root);

// The CertificationRequestInfo for an intermediate that someone else will sign.
std::string IntermediateRequestContent(const Options& options, const certs::PublicKey& key);

struct CrlEntry {
  std::string serial;
  Time revoked_at;
  Reason reason;
};

// A TBSCertList.
std::string CrlContent(const Issuer& issuer, std::int64_t number, Time this_update,
                       Time next_update, std::span<const CrlEntry> entries);

}  // namespace ans::ca
