#pragma once
#include "base/json/json.h"
#include "ra/operations/status.h"

// Registrations as the API shows them.
namespace ans::api {

// What a list has: everything but the DNS records and the renewal.
Json SummaryView(const ra::Context& context, const ra::Registration& registration);
Json StatusView(const ra::Context& context, const ra::RegistrationStatus& status);
Json HistoryView(db::Tx& tx, const std::string& registration_id, std::int64_t after,
                 std::int64_t limit);

}  // namespace ans::api
