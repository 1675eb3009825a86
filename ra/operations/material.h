#pragma once
#include <string>

#include "ra/context.h"
#include "ra/model/order.h"

namespace ans::ra {

// A member of a request as it was sent, with the name by which errors call it. Empty if absent.
struct Given {
  std::string field;
  std::string text;
};

// Checks CSRs, and a caller's own server certificate with its chain, name and dates.
Result<Material> CheckMaterial(const Context& context, const dns::Name& host,
                               const Given& identity_csr, const Given& server_csr,
                               const Given& server_certificate);

}  // namespace ans::ra
