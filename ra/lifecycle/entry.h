#pragma once
#include <string_view>

#include "base/json/json.h"
#include "ra/model/registration.h"
#include "ra/options.h"

namespace ans::ra {

// The log's event for a registration that `event` has just brought into its state. It is in the
// official clients' portable shape, and the registry's own account rides in extensions.registry.
// Sealed bytes never change, so members may be added here but never altered.
Json EntryEvent(const Options& options, const Registration& registration, Event event,
                std::string_view provider_name, Time now);

}  // namespace ans::ra
