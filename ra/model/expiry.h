#pragma once
#include <optional>
#include <string>

#include "ra/context.h"

// A certificate is near its end for the last `expiry_warning`, or for the last quarter of its life
// if that is shorter. So a short-lived one that is renewed when it is due never is.
namespace ans::ra {

// When the first of the agent's delivered certificates that are near their end expires, if any is.
// `sealed_expiry` is when its entry says that the first of all does.
Result<std::optional<Time>> NearExpiry(const Context& context, const std::string& registration_id,
                                       Time sealed_expiry);

// Sets the gauge of active agents' certificates that are near their end or past it.
Status RefreshExpiryMetrics(const Context& context);

}  // namespace ans::ra
