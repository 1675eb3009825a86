#pragma once
#include "acme/client.h"

namespace ans::acme {

// Client::CreateList, for options that have been checked.
std::unique_ptr<Client> NewCaList(db::Database& database, certs::KeyStore& keys, const Clock& clock,
                                  const std::vector<Options>& cas);

}  // namespace ans::acme
