#pragma once
#include "base/json/fields.h"
#include "ra/operations/operations.h"

// The bodies of POST /register and POST /renew.
namespace ans::api {

Result<ra::Application> ReadApplication(const ra::Context& context, const std::string& provider_id,
                                        const Fields& body);
// All of it but `material`, for which the database is asked.
Result<ra::Application> ReadNameAndProfile(const ra::Options& options,
                                           const std::string& provider_id, const Fields& body);

Result<ra::Material> ReadMaterial(const ra::Context& context, const dns::Name& host,
                                  const Fields& body);

}  // namespace ans::api
