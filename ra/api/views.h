#pragma once
#include "base/json/json.h"
#include "ra/operations/status.h"

// Registrations as the API shows them.
namespace ans::ra {

// What a list has: everything but the DNS records and the renewal.
Json SummaryView(const Context& context, const Registration& registration);
Json StatusView(const Context& context, const RegistrationStatus& status);
Json HistoryView(db::Tx& tx, const std::string& registration_id, std::int64_t after,
                 std::int64_t limit);

}  // namespace ans::ra
