#pragma once
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "ca/bundle/edition.h"
#include "ca/context.h"

// The stored CRLs and trust bundle.
namespace ans::ca {

inline constexpr std::string_view kBundleName = "bundle";
std::string CrlName(std::string_view issuer_id);
// The issuer whose CRL this is; null for any other name.
const Issuer* CrlIssuer(const Hierarchy& hierarchy, std::string_view name);
// Whether anything can still depend on this issuer's CRL.
bool NeedsCrl(db::Tx& tx, const Hierarchy& hierarchy, const Issuer& issuer, Time now);

struct Document {
  Edition edition;
  std::string content;
};
using DocumentPtr = std::shared_ptr<const Document>;

// Halfway through its life.
Time RenewalTime(const Edition& edition);
// Whether it is before its renewal time, and was not signed by a clock that was ahead.
bool IsCurrent(const Edition& edition, Time now);

std::optional<Edition> StoredEdition(db::Tx& tx, const std::string& name);

// Null if none is stored. `known` spares reading the content again.
DocumentPtr LoadDocument(db::Tx& tx, const std::string& name, const DocumentPtr& known);

// Whether it is missing, has a change waiting, or is no longer current.
bool DocumentIsDue(db::Tx& tx, const std::string& name, Time now);

// Signs and stores the next edition. Returns null if another transaction just has.
Result<DocumentPtr> RenewDocument(Context& context, db::Tx& tx, const std::string& name);

}  // namespace ans::ca
