#include "ra/recovery/extend.h"

namespace ans::ra {

bool ExtendReplay(db::Tx& tx, std::int64_t end) {
  return tx.Exec("UPDATE ra_replay SET end_entry = $1", {end}) > 0;
}

}  // namespace ans::ra
