#pragma once
#include "ra/context.h"
#include "ra/model/order.h"

// The budget of orders before proof. All providers share one ACME account, which may place only so
// many orders. Ordering early spares an owner a second change of DNS, so each provider may do it a
// few times an hour.
namespace ans::ra {

// Whether the provider has room for one more. If so, the order is counted, and may be placed.
Result<bool> ChargeToBudget(const Context& context, const std::string& provider_id,
                            const Order& order);

// The order's token has been seen: it may be placed, and does not count.
Status ClearOfBudget(const Context& context, const Order& order);

}  // namespace ans::ra
