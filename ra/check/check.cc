#include "ra/check/check.h"

#include <array>
#include <nlohmann/json.hpp>

#include "base/text/strings.h"
#include "ra/api/routes.h"
#include "tlog/log.h"
#include "tlog/store/inspection.h"

namespace ans::ra::check {
namespace {

Result<Page> Entries(const Context& context, std::int64_t start) {
  // This compares the database with the last head that this instance published.
  const auto head = context.log.reader().HeadCovering(tlog::kMaxTreeSize);
  if (!head) {
    if (head.error().code != "DATABASE_RESTORED") return Failure(head.error());
    return Page{.faults = {{"FORK", "log", head.error().message}}};
  }
  const tlog::KeysPtr keys = ANS_TRY(context.log.PublishedKeys());
  const auto seen = ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<tlog::Inspection> {
    return tlog::Inspect(tx, keys->published, start, (*head)->tree_size);
  }));
  Page page{.checked = seen.end - start};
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

Result<http::Response> GetCheck(const Context& context, const http::Request& request) {
  const Cursor cursor = ANS_TRY(Cursor::Parse(request.Query("cursor").value_or("0.0")));
  const Part& part = kParts.at(cursor.part);
  const Page page = ANS_TRY(part.run(context, cursor.start));
  Json answer{{"part", part.name},
              {"checked", page.checked},
              {"faults", Json::array()},
              {"next_cursor", nullptr}};
  for (const auto& [code, subject, message] : page.faults) {
    answer["faults"].push_back({{"code", code}, {"subject", subject}, {"message", message}});
  }
  if (page.next) {
    answer["next_cursor"] = Cursor{cursor.part, *page.next}.text();
  } else if (cursor.part + 1 < std::ssize(kParts)) {
    answer["next_cursor"] = Cursor{cursor.part + 1}.text();
  }
  return http::JsonResponse(answer).With("Cache-Control", "no-store");
}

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

void AddRoutes(http::Router admin, const Context& context) {
  admin.Get("/admin/check", With(context, GetCheck));
}

}  // namespace ans::ra::check
