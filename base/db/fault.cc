#include "base/db/fault.h"

#include <string>

#include "base/text/strings.h"

namespace ans::db {
namespace {

// Later lines quote the statement and the rows, which may hold secrets.
std::string FirstLine(std::string_view text) {
  return std::string(Trim(text.substr(0, text.find('\n'))));
}

}  // namespace

void Throw(Failure failure, Fault::Cause cause) { throw Fault{std::move(failure).error(), cause}; }

void ThrowOutage(std::string_view text, Fault::Cause cause) {
  Throw(
      Fail(ErrorKind::kUnavailable, "DATABASE_UNAVAILABLE", std::string(kOutage) + FirstLine(text)),
      cause);
}

// The codes are those of the PostgreSQL manual's appendix A.
void ThrowFor(std::string_view state, std::string_view message) {
  const std::string text = FirstLine(message);
  if (state.empty() || state.starts_with("08") || state.starts_with("57P") || state == "25P03" ||
      state == "25006") {  // the last: a failover has left us on a read-only server
    ThrowOutage(text, Fault::Cause::kConnection);
  }
  if (state == "26000" || state == "42P05") {  // a prepared statement is missing, or another's
    ThrowOutage("the session was swapped, as by a pooler in transaction mode: " + text,
                Fault::Cause::kConnection);
  }
  if (state.starts_with("40")) ThrowOutage(text, Fault::Cause::kContention);
  if (state.starts_with("53") || state.starts_with("57") || state.starts_with("58") ||
      state == "55P03") {
    ThrowOutage(text, Fault::Cause::kStatement);
  }
  if (state == "23505") Throw(Conflict("it exists already: " + text));
  if (state == "22021") Throw(Invalid("a value is not valid UTF-8"));
  Throw(Internal("database: " + text));
}

}  // namespace ans::db
