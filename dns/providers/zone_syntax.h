#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "dns/record.h"
#include "dns/wire/data.h"

// The words of a zone file, as generously as name servers read them.
namespace ans::dns::syntax {

inline constexpr auto kDname = static_cast<Type>(39);
inline constexpr auto kRrsig = static_cast<Type>(46);
inline constexpr auto kNsec = static_cast<Type>(47);

// Absolute and lower-case, with one spelling for escapes.
std::string OwnerOf(std::string_view word, std::string_view origin);
bool IsClass(std::string_view word);
// "3600" or "1h".
std::optional<std::uint32_t> TtlOf(std::string_view word);
Result<Type> TypeOf(std::string_view word);
// Only of the common types, on which all servers agree.
Status CheckData(Type type, wire::Words words, std::string_view origin);

// BIND's $GENERATE: one record for each number of a range.
class Generator {
 public:
  // `words` follow the directive.
  static Result<Generator> Parse(wire::Words words, std::string origin);

  [[nodiscard]] Type type() const { return type_; }
  // `owner` is absolute.
  [[nodiscard]] bool Makes(const std::string& owner) const;

 private:
  [[nodiscard]] std::string OwnerFor(std::int64_t number) const;

  std::int64_t first_ = 0;
  std::int64_t last_ = 0;
  std::int64_t step_ = 1;
  std::string pattern_;
  std::string origin_;
  Type type_ = Type::kA;
};

}  // namespace ans::dns::syntax
