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

// A cursor is "<part>.<start>".
Result<http::Response> GetCheck(const Context& context, const http::Request& request) {
  const auto cursor = Split(request.Query("cursor").value_or("0.0"), '.');
  const std::int64_t index = ParseInt(cursor.front()).value_or(-1);
  const std::int64_t start = ParseInt(cursor.back()).value_or(-1);
  if (cursor.size() != 2 || index < 0 || index >= std::ssize(kParts) || start < 0 ||
      start > tlog::kMaxTreeSize) {
    return Invalid("cursor: must be a next_cursor from an earlier answer");
  }
  const Part& part = kParts.at(index);
  const Page page = ANS_TRY(part.run(context, start));
  Json answer{{"part", part.name},
              {"checked", page.checked},
              {"faults", Json::array()},
              {"next_cursor", nullptr}};
  for (const auto& [code, subject, message] : page.faults) {
    answer["faults"].push_back({{"code", code}, {"subject", subject}, {"message", message}});
  }
  if (page.next) {
    answer["next_cursor"] = std::to_string(index) + "." + std::to_string(*page.next);
  } else if (index + 1 < std::ssize(kParts)) {
    answer["next_cursor"] = std::to_string(index + 1) + ".0";
  }
  return http::JsonResponse(answer).With("Cache-Control", "no-store");
}

}  // namespace

void AddRoutes(http::Router admin, const Context& context) {
  admin.Get("/admin/check", With(context, GetCheck));
}

}  // namespace ans::ra::check
