#pragma once
#include <optional>
#include <string>
#include <string_view>

#include "ca/context.h"
#include "ca/status/revoker.h"
#include "certs/chain.h"

namespace ans::ca {

// Why `signer` cannot cross-sign a root that has `depth` CAs from itself down; empty if it can.
std::string WhyNoCrossSigning(const Hierarchy& hierarchy, const Issuer& signer, int depth,
                              Time now);

// Edits a copy of the hierarchy in one transaction, making keys and certificates as it goes.
// Nothing that it signs leaves the process unless the transaction commits.
class Change {
 public:
  Change(Context& context, Revoker& revoker, db::Tx& tx, Hierarchy hierarchy, Time now)
      : context_(context),
        revoker_(revoker),
        tx_(tx),
        hierarchy_(std::move(hierarchy)),
        now_(now) {}

  [[nodiscard]] Hierarchy& hierarchy() { return hierarchy_; }
  [[nodiscard]] Time now() const { return now_; }

  // Each returns the id of the issuer that is to sign identity certificates.
  Result<std::string> AddRootAndIntermediate();
  Result<std::string> AddIntermediate(const std::string& parent_id);
  // Without `key`, chain[0] is known already or certifies the key that waits for a certificate.
  Result<std::string> AddChain(const certs::Chain& chain,
                               const std::optional<certs::PrivateKey>& key);

  // Makes it the next issuer, under a new bundle key, and cross-signs its root where that can be.
  Status Start(const std::string& issuer_id);
  // Puts the next issuer to work, and keeps the active one as the previous.
  void Switch();
  // Ends the rotation with `issuer_id` at work.
  void Settle(const std::string& issuer_id);

  // A new bundle key, endorsed by the last and, if we hold its key, by this issuer's root.
  Status RollBundleKey(const std::string& issuer_id);
  // Marks it revoked, and lists it and its cross-certificate on such CRLs as are ours.
  void Withdraw(const std::string& issuer_id, Reason reason);
  // Revokes the root's cross-certificate, if it has one.
  void DropCrossCertificate(const std::string& root_id, Reason reason);

 private:
  Issuer& Edit(std::string_view id);
  Result<certs::Certificate> SignUnder(const Issuer& issuer, std::string_view content);
  Status CrossSign(const std::string& issuer_id);
  // Returns the row's id in ca_certificates.
  std::int64_t Record(const certs::Certificate& certificate, const std::string& issuer_id);

  Context& context_;
  Revoker& revoker_;
  db::Tx& tx_;
  Hierarchy hierarchy_;
  Time now_;
};

}  // namespace ans::ca
