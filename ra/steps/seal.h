#pragma once
#include <cstdint>
#include <string>

#include "ra/lifecycle/transaction.h"

namespace ans::ra {

// Notes that one of the registration's events is in the log, and does what was waiting for that.
// The event must have been taken out of the outbox.
Status MarkSealed(Transaction& change, Registration& registration, const std::string& log_id,
                  std::int64_t sequence_number);

}  // namespace ans::ra
