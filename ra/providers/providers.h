#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "ra/context.h"

namespace ans::ra {

struct Findings;

// What an operator has decided about a provider's legal identity.
enum class Organization : std::uint8_t {
  kUnchecked,  // the organization service decides, if there is one
  kApproved,
  kWaived,
};
std::string_view OrganizationName(Organization organization);
Result<Organization> ParseOrganization(std::string_view name);

struct Provider {
  std::string id;
  std::string name;
  Organization organization = Organization::kUnchecked;
  std::string organization_by;
  std::string organization_note;
  bool signed_revocations = false;  // demanded even on routes whose clients cannot sign
  Time created_at;
};

// The id matches in any case.
Result<Provider> LoadProvider(db::Tx& tx, std::string_view id);
std::vector<Provider> ListProviders(db::Tx& tx, std::string_view after, std::int64_t limit);
// An empty id gets a new one.
Result<Provider> CreateProvider(db::Tx& tx, Provider provider);
Status UpdateProvider(db::Tx& tx, const Provider& provider);

// Refuses a provider for which nobody could vouch.
Status CheckMayRegister(const Options& options, const Provider& provider);
// Asks whoever vouches for it. Returns what is to be sealed: "success" or "not_validated". Waits.
Result<std::string> CheckOrganization(const Context& context, const Provider& provider,
                                      const std::string& ans_name, const dns::Name& host);
// The code of the error by which the last two refuse.
inline constexpr const char* kOrganizationRefused = "ORGANIZATION_NOT_VALIDATED";

// Who vouches for the provider, as Findings::organization_by has it.
std::string VoucherOf(const Provider& provider);
// What an entry may say now. The operator's decision counts as it stands, and the service's last
// answer only while the decision is left to the service.
std::string OrganizationToSeal(const Options& options, const Provider& provider,
                               const Findings& findings);

}  // namespace ans::ra
