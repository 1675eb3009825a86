#include "ra/steps/budget.h"

namespace ans::ra {

Result<bool> ChargeToBudget(const Context& context, const std::string& provider_id,
                            const Order& order) {
  return context.database.Transact([&](db::Tx& tx) -> Result<bool> {
    tx.Lock("ra.budget/" + provider_id);
    const Time now = context.clock.Now();
    return tx.Exec(
               "UPDATE ra_orders SET may_order = true, charged_to = $2, charged_at = $3 "
               "WHERE id = $1 AND $5 > (SELECT count(*) FROM ra_orders "
               "WHERE charged_to = $2 AND charged_at > $4 AND id <> $1)",
               {order.id, provider_id, now, now - 1h, context.options.orders_before_proof}) == 1;
  });
}

Status ClearOfBudget(const Context& context, const Order& order) {
  ANS_TRY(context.database.Query(
      "UPDATE ra_orders SET may_order = true, charged_to = NULL, charged_at = NULL "
      "WHERE id = $1 AND (charged_to IS NOT NULL OR NOT may_order)",
      {order.id}));
  return {};
}

}  // namespace ans::ra
