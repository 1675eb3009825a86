#pragma once
#include <cstdint>
#include <string_view>

#include "base/result.h"

// How a failure of the database travels. Only this folder includes it.
namespace ans::db {

// Thrown by statements and cells, and caught by Database and Listener.
struct Fault {
  enum class Cause : std::uint8_t { kStatement, kContention, kConnection };
  Error error;
  Cause cause = Cause::kStatement;
};

// How the message of every outage starts.
inline constexpr std::string_view kOutage = "the database is unavailable: ";

[[noreturn]] void Throw(Failure failure, Fault::Cause cause = Fault::Cause::kStatement);
// These keep only the first line of the server's or libpq's message.
[[noreturn]] void ThrowOutage(std::string_view text, Fault::Cause cause);
// `state` is an SQLSTATE, or empty if the server gave none.
[[noreturn]] void ThrowFor(std::string_view state, std::string_view message);

}  // namespace ans::db
