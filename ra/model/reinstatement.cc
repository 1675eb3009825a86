#include "ra/model/reinstatement.h"

namespace ans::ra {

bool ReinstatementUnconfirmed(db::Tx& tx, const std::string& registration_id) {
  const auto last = tx.Find(
      "SELECT event FROM ra_history WHERE registration_id = $1 AND event IN "
      "('integrity_restored', 'seen_as_sealed') ORDER BY position DESC LIMIT 1",
      {registration_id});
  return last && (*last)[0].text() == "integrity_restored";
}

}  // namespace ans::ra
