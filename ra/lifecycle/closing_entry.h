#pragma once
#include <string>

#include "base/json/json.h"
#include "ra/options.h"

namespace ans::ra {

// The event that revokes an agent of which the registry has only an entry, with that `event`.
Json ClosingEvent(const Options& options, Json event, const std::string& reason, Time now);

}  // namespace ans::ra
