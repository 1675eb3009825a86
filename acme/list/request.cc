#include "acme/list/request.h"

#include <nlohmann/json.hpp>

namespace ans::acme {

Result<Request> Request::Load(db::Database& database, std::string_view key) {
  return database.Read([&](db::Tx& tx) -> Result<Request> {
    const db::Row row = tx.One(
        "SELECT coalesce(o.host, r.host, '') AS host, csr, replaces, refusals, troubled_since, "
        "  awaits, coalesce(directory_url, '') AS placed_at, subject_key IS NOT NULL AS submitted "
        "FROM (SELECT) one LEFT JOIN acme_requests r ON r.key = $1 "
        "LEFT JOIN acme_orders o ON o.key = $1",
        {key});
    Request request{.key = std::string(key),
                    .host = row["host"].text(),
                    .troubled_since = row["troubled_since"].optional_time(),
                    .awaits = row["awaits"].optional_text(),
                    .placed_at = row["placed_at"].text(),
                    .submitted = row["submitted"].boolean()};
    if (row["csr"].null()) return request;
    request.csr = row["csr"].bytes();
    request.replaces = row["replaces"].bytes();
    const Json refusals = row["refusals"].json();
    for (const auto& [url, refusal] : refusals.items()) {
      request.refusals[url] = {ErrorKind::kForbidden, refusal.at(0), refusal.at(1)};
    }
    return request;
  });
}

Status Request::Save(db::Database& database) const {
  Json stored = Json::object();
  for (const auto& [url, error] : refusals) stored[url] = Json::array({error.code, error.message});
  ANS_TRY(database.Query(
      "INSERT INTO acme_requests (key, host, csr, replaces, refusals, troubled_since, awaits) "
      "VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (key) DO UPDATE SET host = $2, csr = $3, "
      "  replaces = $4, refusals = $5, troubled_since = $6, awaits = $7",
      {key, host, db::Bytes{csr}, db::Bytes{replaces}, DumpJson(stored), troubled_since, awaits}));
  return {};
}

}  // namespace ans::acme
