#include "ra/check/check.h"

#include <array>

#include "base/text/strings.h"
#include "ra/check/leftovers.h"
#include "ra/check/seals.h"
#include "tlog/log.h"
#include "tlog/store/inspection.h"

namespace ans::ra::check {
namespace {

Result<Page> Entries(const Context& context, std::int64_t start) {
  Page page;
  if (start == 0) ANS_TRY(CheckDatabaseItself(context, page));
  // This compares the database with the last head that this instance published.
  const auto head = context.log.reader().HeadCovering(tlog::kMaxTreeSize);
  if (!head) {
    if (head.error().code != "DATABASE_RESTORED") return Failure(head.error());
    page.faults.push_back({"FORK", "log", head.error().message});
    return page;
  }
  const tlog::KeysPtr keys = ANS_TRY(context.log.PublishedKeys());
  const auto seen = ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<tlog::Inspection> {
    return tlog::Inspect(tx, keys->published, start, (*head)->tree_size);
  }));
  page.checked = seen.end - start;
  ANS_TRY(context.database.Read([&](db::Tx& tx) -> Status {
    CheckVoidEntries(context, tx, start, seen.end - 1, page);
    CheckBooks(context, tx, start, seen.end, page);
    return {};
  }));
  if (seen.finding) {
    page.faults.push_back({seen.finding->code, "log", seen.finding->message});
  } else if (seen.end < (*head)->tree_size) {
    page.next = seen.end;
  }
  return page;
}

struct Part {
  const char* name;
  Result<Page> (*run)(const Context& context, std::int64_t start);
};
constexpr std::array<Part, 3> kParts{
    {{"registrations", Registrations}, {"dns", Records}, {"log", Entries}}};

}  // namespace

Result<Cursor> Cursor::Parse(std::string_view text) {
  const auto numbers = Split(text, '.');
  const Cursor cursor{ParseInt(numbers.front()).value_or(-1),
                      ParseInt(numbers.back()).value_or(-1)};
  if (numbers.size() != 2 || cursor.part < 0 || cursor.part >= std::ssize(kParts) ||
      cursor.start < 0 || cursor.start > tlog::kMaxTreeSize) {
    return Invalid("cursor: must be a next_cursor from an earlier answer");
  }
  return cursor;
}

std::string Cursor::text() const { return std::to_string(part) + "." + std::to_string(start); }

Result<Step> Run(const Context& context, const Cursor& cursor) {
  const Part& part = kParts.at(cursor.part);
  Step step{part.name, ANS_TRY(part.run(context, cursor.start))};
  if (step.page.next) {
    step.next = Cursor{cursor.part, *step.page.next};
  } else if (cursor.part + 1 < std::ssize(kParts)) {
    step.next = Cursor{cursor.part + 1};
  }
  return step;
}

}  // namespace ans::ra::check
