#pragma once
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/result.h"

namespace ans::certs {

class PublicKey;
class Signer;

// The part of CBOR (RFC 8949) that our COSE objects are made of: definite lengths, and no floats
// or simple values.
// NOLINTNEXTLINE(misc-no-recursion): a tree
class Cbor {
 public:
  enum class Kind : std::uint8_t { kInt, kBytes, kText, kArray, kMap, kTag };

  static Cbor Int(std::int64_t number);
  static Cbor Bytes(std::string_view bytes);
  static Cbor Text(std::string_view text);
  static Cbor Array(std::vector<Cbor> items);
  static Cbor Tagged(std::int64_t tag, Cbor item);
  // Members are written in the order given.
  static Cbor Map(const std::vector<std::pair<std::int64_t, Cbor>>& members);
  void Add(Cbor key, Cbor value);

  // Refuses trailing bytes, deep nesting and a repeated key.
  static Result<Cbor> Decode(std::string_view bytes);
  [[nodiscard]] std::string Encode() const;

  // A map's member, which must be of that kind.
  Result<Cbor> Get(std::int64_t key, Kind kind) const;

  [[nodiscard]] Kind kind() const { return kind_; }
  [[nodiscard]] std::int64_t number() const { return number_; }        // or a tag's
  [[nodiscard]] const std::string& string() const { return string_; }  // bytes or text
  // Of a map, keys and values in turn.
  [[nodiscard]] const std::vector<Cbor>& items() const { return items_; }

 private:
  static Result<Cbor> Take(std::string_view& bytes, int depth);

  Kind kind_ = Kind::kInt;
  std::int64_t number_ = 0;
  std::string string_;
  std::vector<Cbor> items_;
};

// A tagged COSE_Sign1 (RFC 9052) with an attached payload, signed with ES256.
struct CoseSign1 {
  static constexpr std::int64_t kAlgorithmLabel = 1;
  static constexpr std::int64_t kEs256 = -7;

  Cbor header;  // the protected one
  Cbor unprotected;
  std::string payload;
  std::string signed_bytes;
  std::string signature;

  // `header` must name the algorithm.
  static Result<std::string> Sign(const Signer& signer, const Cbor& header, const Cbor& unprotected,
                                  std::string_view payload);
  // Checks only the form. Believe nothing of it until SignedBy says yes.
  static Result<CoseSign1> Parse(std::string_view bytes);
  [[nodiscard]] bool SignedBy(const PublicKey& key) const;
};

}  // namespace ans::certs
