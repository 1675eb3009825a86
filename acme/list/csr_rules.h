#pragma once
#include "certs/csr.h"

namespace ans::acme {

// What a CA takes beyond the plain CSR that every one does.
struct CsrRules {
  bool uri_names = false;
  bool any_key = false;
};

// The error has the code INVALID_CSR, and names the remedy.
Status CheckAgainst(const CsrRules& rules, const certs::Csr& csr);

}  // namespace ans::acme
