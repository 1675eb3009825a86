#include "ca/x509/der.h"

#include <fmt/format.h>
#include <openssl/objects.h>

#include <chrono>

#include "certs/native.h"

namespace ans::ca::der {
namespace {

constexpr int kContextClass = 0x80;
constexpr int kConstructed = 0x20;
constexpr unsigned kHighBit = 0x80;

std::string BigEndian(std::uint64_t number) {
  std::string bytes;
  for (; number != 0; number >>= 8U) bytes.insert(bytes.begin(), static_cast<char>(number));
  return bytes;
}

std::string Wrap(int tag, Parts parts) {
  std::size_t size = 0;
  for (const std::string_view part : parts) size += part.size();
  std::string out;
  out.reserve(size + 6);
  out += static_cast<char>(tag);
  if (size < kHighBit) {
    out += static_cast<char>(size);
  } else {
    const std::string length = BigEndian(size);
    out += static_cast<char>(kHighBit | length.size());
    out += length;
  }
  for (const std::string_view part : parts) out += part;
  return out;
}

// YYYYMMDDHHMMSSZ
std::string Digits(Time time) {
  const auto day = std::chrono::floor<std::chrono::days>(time);
  const std::chrono::year_month_day date(day);
  const std::chrono::hh_mm_ss clock(time - day);
  return fmt::format("{:04}{:02}{:02}{:02}{:02}{:02}Z", static_cast<int>(date.year()),
                     static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day()),
                     clock.hours().count(), clock.minutes().count(), clock.seconds().count());
}

}  // namespace

std::string Value(Tag tag, std::string_view content) { return Wrap(tag, {content}); }

std::string Sequence(Parts parts) { return Wrap(kSequence, parts); }

std::string Tagged(int number, Parts parts) {
  return Wrap(kContextClass + kConstructed + number, parts);
}

std::string TaggedPrimitive(int number, std::string_view content) {
  return Wrap(kContextClass + number, {content});
}

std::string Oid(int nid) { return certs::native::Encode(i2d_ASN1_OBJECT, OBJ_nid2obj(nid)); }

std::string Integer(std::int64_t non_negative) { return Unsigned(BigEndian(non_negative)); }

std::string Unsigned(std::string_view magnitude) {
  while (magnitude.starts_with('\0')) magnitude.remove_prefix(1);
  const bool pad = magnitude.empty() || static_cast<unsigned char>(magnitude[0]) >= kHighBit;
  return Wrap(kInteger, {std::string(pad ? 1 : 0, '\0'), magnitude});
}

std::string Enumerated(std::uint8_t below_128) {
  return Value(kEnumerated, std::string(1, static_cast<char>(below_128)));
}

std::string Bits(std::string_view bytes, char unused_bits) {
  return Wrap(kBitString, {std::string(1, unused_bits), bytes});
}

std::string GeneralizedTime(Time time) { return Value(kGeneralizedTime, Digits(time)); }

std::string X509Time(Time time) {
  const std::string digits = Digits(time);
  if (digits >= "2050") return Value(kGeneralizedTime, digits);
  return Value(kUtcTime, std::string_view(digits).substr(2));
}

std::string Extension(int nid, std::string_view value) {
  return Sequence({Oid(nid), Value(kOctetString, value)});
}

std::string CriticalExtension(int nid, std::string_view value) {
  return Sequence({Oid(nid), Value(kBoolean, "\xFF"), Value(kOctetString, value)});
}

std::string SignatureAlgorithm(const certs::PublicKey& key) {
  switch (key.type()) {
    case certs::KeyType::kP384:
      return Sequence({Oid(NID_ecdsa_with_SHA384)});
    case certs::KeyType::kRsa:
      return Sequence({Oid(NID_sha256WithRSAEncryption), Value(kNull, "")});
    case certs::KeyType::kEd25519:
      return Sequence({Oid(NID_ED25519)});
    default:
      return Sequence({Oid(NID_ecdsa_with_SHA256)});
  }
}

Result<std::string> Signed(const certs::Signer& signer, std::string_view content) {
  const std::string signature = ANS_TRY(signer.Sign(content, certs::SignatureForm::kDer));
  return Sequence({content, SignatureAlgorithm(signer.public_key()), Bits(signature)});
}

}  // namespace ans::ca::der
