#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "ra/context.h"

// Looks for anything that the registry has lost, doubled or left behind. It changes nothing, takes
// no lock and reads a page at a time. Work that a job is still to do is never a fault.
namespace ans::ra::check {

struct Fault {
  std::string code;     // docs/guarantees.md lists them
  std::string subject;  // a registration's id, a zone, or a place in the log
  std::string message;
};

struct Page {
  std::int64_t checked = 0;
  std::vector<Fault> faults;
  // Where the next page starts, unless this is the last. The first starts at 0.
  std::optional<std::int64_t> next;
};

// Each registration against its jobs, its log entries and the CA's books.
Result<Page> Registrations(const Context& context, std::int64_t start);
// Each registration against the managed zones.
Result<Page> Records(const Context& context, std::int64_t start);

// Where a page starts: in which part of the check, and how far into it.
struct Cursor {
  std::int64_t part = 0;
  std::int64_t start = 0;

  static Result<Cursor> Parse(std::string_view text);
  [[nodiscard]] std::string text() const;
};

struct Step {
  std::string part;
  Page page;
  std::optional<Cursor> next;  // none at the end of the whole check
};
Result<Step> Run(const Context& context, const Cursor& cursor);

}  // namespace ans::ra::check
