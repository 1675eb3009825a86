#pragma once
#include "base/json/fields.h"
#include "ra/operations/operations.h"

// The bodies of POST /register and POST /renew.
namespace ans::ra {

Result<Application> ReadApplication(const Context& context, const std::string& provider_id,
                                    const Fields& body);
// All of it but `material`, for which the database is asked.
Result<Application> ReadNameAndProfile(const Options& options, const std::string& provider_id,
                                       const Fields& body);

Result<Material> ReadMaterial(const Context& context, const dns::Name& host, const Fields& body);

}  // namespace ans::ra
