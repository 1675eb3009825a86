#include "ra/providers/providers.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/http/client.h"
#include "base/json/fields.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ra/model/registration.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

constexpr std::array<std::string_view, 3> kOrganizations{"unchecked", "approved", "waived"};
constexpr std::size_t kMaxNameBytes = 256;

Provider ProviderOf(const db::Row& row) {
  return {.id = row["id"].text(),
          .name = row["name"].text(),
          .organization = Stored(ParseOrganization(row["organization"].text())),
          .organization_by = row["organization_by"].text(),
          .organization_note = row["organization_note"].text(),
          .signed_revocations = row["signed_revocations"].boolean(),
          .created_at = row["created_at"].time()};
}

Status CheckName(const std::string& name) {
  if (Trim(name).empty() || name.size() > kMaxNameBytes || Printable(name) != name) {
    return Invalid(
        fmt::format("name: must be 1 to {} bytes without control characters", kMaxNameBytes));
  }
  return {};
}

Failure NotValidated(const Provider& provider, std::string_view why) {
  return Fail(ErrorKind::kForbidden, kOrganizationRefused,
              fmt::format("the organization behind {} is not validated: {}", provider.id, why));
}

}  // namespace

std::string_view OrganizationName(Organization organization) {
  return kOrganizations.at(static_cast<std::size_t>(organization));
}

Result<Organization> ParseOrganization(std::string_view name) {
  const auto* found = std::ranges::find(kOrganizations, name);
  if (found == kOrganizations.end()) {
    return Invalid(Quote(name) + " is not one of unchecked, approved and waived");
  }
  return static_cast<Organization>(found - kOrganizations.begin());
}

Result<Provider> LoadProvider(db::Tx& tx, std::string_view id) {
  const auto row = tx.Find("SELECT * FROM ra_providers WHERE lower(id) = $1", {Lower(id)});
  if (!row) return NotFound("there is no provider " + Quote(id));
  return ProviderOf(*row);
}

std::vector<Provider> ListProviders(db::Tx& tx, std::string_view after, std::int64_t limit) {
  std::vector<Provider> providers;
  for (const db::Row& row :
       tx.Query("SELECT * FROM ra_providers WHERE id > $1 ORDER BY id LIMIT $2", {after, limit})) {
    providers.push_back(ProviderOf(row));
  }
  return providers;
}

Result<Provider> CreateProvider(db::Tx& tx, Provider provider) {
  if (provider.id.empty()) provider.id = "PID-" + Upper(Hex(RandomBytes(4)));
  ANS_TRY(In("provider_id", dns::CheckLabel(provider.id)));
  ANS_TRY(CheckName(provider.name));
  if (tx.Exec("INSERT INTO ra_providers VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
              {provider.id, provider.name, OrganizationName(provider.organization),
               provider.organization_by, provider.organization_note, provider.signed_revocations,
               provider.created_at}) == 0) {
    return Conflict(fmt::format("provider_id: {} exists already", provider.id));
  }
  return provider;
}

Status UpdateProvider(db::Tx& tx, const Provider& provider) {
  ANS_TRY(CheckName(provider.name));
  tx.Exec(
      "UPDATE ra_providers SET name = $2, organization = $3, organization_by = $4, "
      "organization_note = $5, signed_revocations = $6 WHERE id = $1",
      {provider.id, provider.name, OrganizationName(provider.organization),
       provider.organization_by, provider.organization_note, provider.signed_revocations});
  return {};
}

Status CheckMayRegister(const Options& options, const Provider& provider) {
  if (provider.organization == Organization::kUnchecked && !options.organization_service) {
    return NotValidated(provider, "an operator must approve it, or waive the check");
  }
  return {};
}

Result<std::string> CheckOrganization(const Context& context, const Provider& provider,
                                      const std::string& ans_name, const dns::Name& host) {
  if (provider.organization == Organization::kApproved) return "success";
  if (provider.organization == Organization::kWaived) return "not_validated";
  ANS_TRY(CheckMayRegister(context.options, provider));

  const auto service = context.options.organization_service.value_or(OrganizationService());
  http::Call call{.method = "POST",
                  .url = service.url,
                  .headers = {{"Content-Type", "application/json"}},
                  .body = DumpJson({{"provider_id", provider.id},
                                    {"name", provider.name},
                                    {"ans_name", ans_name},
                                    {"fqdn", host.text()}}),
                  .max_response_bytes = std::size_t{64} * 1024};
  if (!service.token.empty()) call.headers.Add("Authorization", "Bearer " + service.token);
  // Only a clear no is final: a broken service is the operator's to mend.
  const auto answer = context.organization_client.SendForJson(call);
  if (!answer) {
    // Its address and its words are for the operator, and this message reaches the provider.
    log::Warn("the organization service failed", {{"error", answer.error().message}});
    return Unavailable("the organization service failed, which the registry's operator can see");
  }
  if (!answer->contains("approved") || !answer->at("approved").is_boolean()) {
    return Unavailable("the organization service answered without \"approved\": true or false");
  }
  if (answer->at("approved") == true) return "success";
  return NotValidated(provider,
                      Quote(Stored(Fields::Of(*answer)).String("reason").value_or("refused")));
}

std::string VoucherOf(const Provider& provider) {
  return provider.organization == Organization::kUnchecked ? "service" : "operator";
}

std::string OrganizationToSeal(const Options& options, const Provider& provider,
                               const Findings& findings) {
  if (provider.organization == Organization::kApproved) return "success";
  // Whoever checked it, it was the service if no operator has ever decided.
  const bool by_service = findings.organization_by == "service" || provider.organization_by.empty();
  const bool stands = provider.organization == Organization::kUnchecked &&
                      options.organization_service && by_service;
  return stands ? findings.organization : "not_validated";
}

}  // namespace ans::ra
