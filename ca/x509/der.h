#pragma once
#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "certs/signer.h"

// Writes DER; OpenSSL does all the reading. Having the bytes lets us store a certificate's exact
// content before it is signed, and write a long CRL without an object for each entry.
namespace ans::ca::der {

enum Tag : std::uint8_t {
  kBoolean = 0x01,
  kInteger = 0x02,
  kBitString = 0x03,
  kOctetString = 0x04,
  kNull = 0x05,
  kEnumerated = 0x0A,
  kUtf8String = 0x0C,
  kUtcTime = 0x17,
  kGeneralizedTime = 0x18,
  kSequence = 0x30,
  kSet = 0x31,
};

using Parts = std::initializer_list<std::string_view>;

std::string Value(Tag tag, std::string_view content);
std::string Sequence(Parts parts);
// [number] around whole values, and [number] in place of a primitive value's own tag.
std::string Tagged(int number, Parts parts);
std::string TaggedPrimitive(int number, std::string_view content);

std::string Oid(int nid);
std::string Integer(std::int64_t non_negative);
// From a big-endian magnitude.
std::string Unsigned(std::string_view magnitude);
std::string Enumerated(std::uint8_t below_128);
std::string Bits(std::string_view bytes, char unused_bits = 0);
std::string GeneralizedTime(Time time);
// UTCTime through 2049, as RFC 5280 requires.
std::string X509Time(Time time);

std::string Extension(int nid, std::string_view value);
std::string CriticalExtension(int nid, std::string_view value);

// The AlgorithmIdentifier of the signatures that this key makes.
std::string SignatureAlgorithm(const certs::PublicKey& key);
// SEQUENCE {content, algorithm, signature}: a certificate, CRL, request or basic OCSP response.
Result<std::string> Signed(const certs::Signer& signer, std::string_view content);

}  // namespace ans::ca::der
