#include "certs/cose.h"

#include <cbor.h>
#include <fmt/format.h>

#include <array>
#include <set>

#include "certs/signer.h"

namespace ans::certs {
namespace {

using enum Cbor::Kind;

constexpr std::int64_t kSign1Tag = 18;
constexpr std::int64_t kCriticalLabel = 2;
constexpr int kMaxDepth = 8;
constexpr std::size_t kMaxBytes = std::size_t{128} * 1024;

// The start of one item. Streaming, unlike cbor_load, allocates nothing for a claimed length.
struct Head {
  bool supported = false;
  Cbor::Kind kind = kInt;
  bool negative = false;
  std::uint64_t number = 0;
  std::string string;
};

// NOLINTBEGIN(google-readability-casting): it takes an enum template argument for a cast
template <Cbor::Kind kKind, bool kNegative = false>
constexpr auto kOnNumber = [](void* head, auto number) {
  *static_cast<Head*>(head) = {true, kKind, kNegative, number, ""};
};

template <Cbor::Kind kKind>
constexpr auto kOnString = [](void* head, cbor_data data, auto size) {
  *static_cast<Head*>(head) = {true, kKind, false, 0, std::string(data, data + size)};
};
// NOLINTEND(google-readability-casting)

Result<Head> TakeHead(std::string_view& bytes) {
  cbor_callbacks on = cbor_empty_callbacks;
  on.uint8 = kOnNumber<kInt>;
  on.uint16 = kOnNumber<kInt>;
  on.uint32 = kOnNumber<kInt>;
  on.uint64 = kOnNumber<kInt>;
  on.negint8 = kOnNumber<kInt, true>;
  on.negint16 = kOnNumber<kInt, true>;
  on.negint32 = kOnNumber<kInt, true>;
  on.negint64 = kOnNumber<kInt, true>;
  on.array_start = kOnNumber<kArray>;
  on.map_start = kOnNumber<kMap>;
  on.tag = kOnNumber<kTag>;
  on.byte_string = kOnString<kBytes>;
  on.string = kOnString<kText>;
  if (bytes.empty()) return Invalid("the CBOR is cut short");
  // libcbor before 0.10 takes the one-byte tags from 6 to 20, and so COSE's, for errors.
  if (const auto first = static_cast<unsigned char>(bytes[0]); first == 0xC0 + kSign1Tag) {
    bytes.remove_prefix(1);
    return Head{.supported = true, .kind = kTag, .number = kSign1Tag};
  }
  Head head;
  const cbor_decoder_result result =
      cbor_stream_decode(reinterpret_cast<cbor_data>(bytes.data()), bytes.size(), &on, &head);
  if (result.status != CBOR_DECODER_FINISHED) return Invalid("the CBOR is malformed or cut short");
  if (!head.supported || head.number > INT64_MAX)
    return Invalid("the CBOR has an unsupported item");
  bytes.remove_prefix(result.read);
  return head;
}

std::string SigStructure(std::string_view header, std::string_view payload) {
  return Cbor::Array(
             {Cbor::Text("Signature1"), Cbor::Bytes(header), Cbor::Bytes(""), Cbor::Bytes(payload)})
      .Encode();
}

}  // namespace

Cbor Cbor::Int(std::int64_t number) {
  Cbor value;
  value.number_ = number;
  return value;
}

Cbor Cbor::Bytes(std::string_view bytes) {
  Cbor value;
  value.kind_ = kBytes;
  value.string_ = bytes;
  return value;
}

Cbor Cbor::Text(std::string_view text) {
  Cbor value = Bytes(text);
  value.kind_ = kText;
  return value;
}

Cbor Cbor::Array(std::vector<Cbor> items) {
  Cbor value;
  value.kind_ = kArray;
  value.items_ = std::move(items);
  return value;
}

Cbor Cbor::Tagged(std::int64_t tag, Cbor item) {
  Cbor value = Int(tag);
  value.kind_ = kTag;
  value.items_.push_back(std::move(item));
  return value;
}

Cbor Cbor::Map(const std::vector<std::pair<std::int64_t, Cbor>>& members) {
  Cbor map;
  map.kind_ = kMap;
  for (const auto& [key, value] : members) map.Add(Int(key), value);
  return map;
}

void Cbor::Add(Cbor key, Cbor value) {
  items_.push_back(std::move(key));
  items_.push_back(std::move(value));
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as the value, which Decode bounds
std::string Cbor::Encode() const {
  std::array<unsigned char, 9> head{};
  const auto write = [&](auto encode, auto number) {
    const std::size_t size = encode(static_cast<std::uint64_t>(number), head.data(), head.size());
    return std::string(head.data(), head.data() + size);
  };
  std::string out;
  switch (kind_) {
    case kInt:
      return number_ < 0 ? write(cbor_encode_negint, -1 - number_)
                         : write(cbor_encode_uint, number_);
    case kBytes:
      return write(cbor_encode_bytestring_start, string_.size()) + string_;
    case kText:
      return write(cbor_encode_string_start, string_.size()) + string_;
    case kArray:
      out = write(cbor_encode_array_start, items_.size());
      break;
    case kMap:
      out = write(cbor_encode_map_start, items_.size() / 2);
      break;
    case kTag:
      out = write(cbor_encode_tag, number_);
      break;
  }
  for (const Cbor& item : items_) out += item.Encode();
  return out;
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by kMaxDepth
Result<Cbor> Cbor::Take(std::string_view& bytes, int depth) {
  if (depth > kMaxDepth) return Invalid("the CBOR is nested too deeply");
  Head head = ANS_TRY(TakeHead(bytes));
  const auto number = static_cast<std::int64_t>(head.number);
  Cbor value = Int(head.negative ? -1 - number : number);
  value.kind_ = head.kind;
  value.string_ = std::move(head.string);
  std::uint64_t count = head.kind == kTag ? 1 : 0;
  if (head.kind == kArray) count = head.number;
  if (head.kind == kMap) count = 2 * head.number;
  std::set<std::string> keys;
  for (std::uint64_t i = 0; i < count; ++i) {
    value.items_.push_back(ANS_TRY(Take(bytes, depth + 1)));
    if (head.kind == kMap && i % 2 == 0 && !keys.insert(value.items_.back().Encode()).second) {
      return Invalid("a CBOR map repeats a key");
    }
  }
  return value;
}

Result<Cbor> Cbor::Decode(std::string_view bytes) {
  if (bytes.size() > kMaxBytes) {
    return Invalid(fmt::format("larger than the limit of {} bytes", kMaxBytes));
  }
  Cbor value = ANS_TRY(Take(bytes, 0));
  if (!bytes.empty()) return Invalid("there are bytes after the CBOR");
  return value;
}

Result<Cbor> Cbor::Get(std::int64_t key, Kind kind) const {
  for (std::size_t i = 0; kind_ == kMap && i < items_.size(); i += 2) {
    if (items_[i].kind_ == kInt && items_[i].number_ == key && items_[i + 1].kind_ == kind) {
      return items_[i + 1];
    }
  }
  return Invalid(fmt::format("the member {} is missing or of another type", key));
}

Result<std::string> CoseSign1::Sign(const Signer& signer, const Cbor& header,
                                    const Cbor& unprotected, std::string_view payload) {
  const std::string encoded = header.Encode();
  const std::string signature = ANS_TRY(signer.Sign(SigStructure(encoded, payload)));
  return Cbor::Tagged(kSign1Tag, Cbor::Array({Cbor::Bytes(encoded), unprotected,
                                              Cbor::Bytes(payload), Cbor::Bytes(signature)}))
      .Encode();
}

Result<CoseSign1> CoseSign1::Parse(std::string_view bytes) {
  const Cbor tagged = ANS_TRY(Cbor::Decode(bytes));
  if (tagged.kind() != kTag || tagged.number() != kSign1Tag) return Invalid("not a COSE_Sign1");
  const std::vector<Cbor>& parts = tagged.items()[0].items();
  if (tagged.items()[0].kind() != kArray || parts.size() != 4 || parts[0].kind() != kBytes ||
      parts[1].kind() != kMap || parts[2].kind() != kBytes || parts[3].kind() != kBytes) {
    return Invalid("not a COSE_Sign1 with an attached payload");
  }
  const Cbor header = ANS_TRY(Cbor::Decode(parts[0].string()));
  if (ANS_TRY(header.Get(kAlgorithmLabel, kInt)).number() != kEs256) {
    return Invalid("the algorithm is not ES256");
  }
  if (header.Get(kCriticalLabel, kArray)) return Invalid("critical headers are not supported");
  return CoseSign1{header, parts[1], parts[2].string(),
                   SigStructure(parts[0].string(), parts[2].string()), parts[3].string()};
}

bool CoseSign1::SignedBy(const PublicKey& key) const {
  return key.type() == KeyType::kP256 && key.Verify(signed_bytes, signature);
}

}  // namespace ans::certs
