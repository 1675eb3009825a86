#pragma once
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "api/routes.h"
#include "ra/operations/material.h"
#include "ra/operations/status.h"

// What the routes of the official dialect share.
namespace ans::api::official {

inline constexpr const char* kV1 = "/v1/agents";
inline constexpr const char* kV2 = "/v2/ans/agents";

// How long a request waits for the registry's own work. The clients give up after 30 s.
inline constexpr Duration kPatience = 12s;

// `agent` is a lane's "/{id}" pattern. `providers` admits only those, `anyone` operators too.
void AddCertificateRoutes(http::Router providers, http::Router anyone, const std::string& agent,
                          const ra::Context& context);
void AddDiscoveryRoutes(http::Router open, http::Router anyone, const ra::Context& context);
void AddCatalogRoutes(const http::Router& anyone, const std::string& agent,
                      const ra::Context& context);

// {status: "ERROR", code, message}. What is invalid is 422.
http::Response ErrorBody(const Error& error);

// The registration in the path. Another provider's is kNotFound to a GET, and else kForbidden.
Result<ra::Registration> Addressed(const ra::Context& context, const http::Request& request);
// Waits for the registry's work, and has it look at DNS again if it was waiting for the owner.
Result<ra::RegistrationStatus> Advance(const ra::Context& context, const http::Request& request,
                                       const std::string& id);
// Fails if the owner has yet to publish a challenge.
Status CheckProved(const ra::RegistrationStatus& status);
// Whether anyone may be pointed to it: it is active or deprecated, its server key is not lost, and
// its newest entry is not void.
Result<bool> IsVouchedFor(const ra::Context& context, const ra::Registration& registration);
// When its history last grew.
Result<Time> UpdatedAt(const ra::Context& context, const std::string& id);

// Requests.
Result<ra::Application> ReadApplication(const ra::Context& context, const std::string& provider_id,
                                        const Fields& body, bool dns_aid_by_default);
// All of it but `material`, for which the database is asked.
Result<ra::Application> ReadNameAndProfile(const ra::Options& options,
                                           const std::string& provider_id, const Fields& body,
                                           bool dns_aid_by_default);
// `identity_csr` with the body's serverCsrPEM, or its serverCertificatePEM and chain.
Result<ra::Material> ReadMaterial(const ra::Context& context, const dns::Name& host,
                                  const ra::Given& identity_csr, const Fields& body);
// Takes hyphens or underscores in any case.
Result<std::string> ParseProtocol(std::string_view text);

// Of protocols and transports. The Java client reads only underscores, and the others send hyphens.
enum class Spelling : std::uint8_t { kAsRegistered, kHyphens, kUnderscores };
std::string Respell(std::string word, Spelling spelling);

// Responses. `path` is the agent's on the caller's lane.
std::string PathOf(const http::Request& request, const std::string& id);
std::string Deadline(const ra::Context& context, const ra::Order& order);
std::string_view LifecycleStatus(ra::State state);
Json Links(const ra::Context& context, const ra::Registration& registration,
           const std::string& path);
Json Endpoints(const ra::Profile& profile, std::string_view ans_name, Spelling spelling);
Json RecordView(const dns::Record& record, bool required);
Json Challenges(const ra::Context& context, const ra::RegistrationStatus& status);
Json NextStep(const ra::RegistrationStatus& status, const std::string& path);
Json PendingView(const ra::Context& context, const ra::RegistrationStatus& status,
                 const std::string& path);
// What anyone may know of an agent once it is sealed.
Json AgentView(const ra::Context& context, const ra::Registration& registration,
               const std::string& path);

}  // namespace ans::api::official
