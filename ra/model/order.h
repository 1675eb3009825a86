#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "ra/model/registration.h"

namespace ans::ra {

enum class Stage : std::uint8_t {
  kProving,     // control of the domain
  kIssuing,     // the certificates
  kPublishing,  // a renewal waits for its new TLSA records to reach every cache
  kSealing,     // a renewal waits for its log entry
  kDone,
  kFailed,
};

// What a caller hands in to get certificates. Each part is empty if it was left out.
struct Material {
  std::string identity_csr;  // DER
  std::string server_csr;    // DER
  std::string server_chain;  // PEM: the caller's own certificate

  // How errors call the parts, in the request that brought them. These are not stored.
  std::string identity_field = "identity_certificate_csr";
  std::string server_field = "server_certificate_csr";

  bool operator==(const Material& other) const {
    return identity_csr == other.identity_csr && server_csr == other.server_csr &&
           server_chain == other.server_chain;
  }
};

// The work of getting certificates for a registration, at first or as a renewal.
struct Order {
  std::string id;
  std::string registration_id;
  bool renewal = false;
  Stage stage = Stage::kProving;
  std::string token;  // ours, fresh for each order, to be shown in DNS
  Material material;
  std::vector<dns::Record> challenges;  // what must be in DNS while proving
  Cause failure;
  Time created_at;
  bool may_order = false;       // as ra/steps/budget.h has decided; SaveOrder leaves it alone
  bool identity_first = false;  // the ACME CA is left alone until the identity has been renewed
  std::optional<Time> limited_until;  // set while it waits out a CA's rate limit
  Duration excused{};                 // such waits, by which its deadline is later

  static Order New(std::string registration_id, Material material, Time now);
  // Whether it can still be stopped.
  [[nodiscard]] bool open() const { return stage < Stage::kSealing; }
};

// The identity certificate that `order` has put in place, if any.
const HeldCertificate* IdentityFrom(const Registration& registration, const Order& order);
// Whether the order asks for one, and has not got it yet.
bool AwaitsIdentity(const Registration& registration, const Order& order);

Order LoadOrder(db::Tx& tx, std::string_view id);
// Only a registration's newest order can be open.
Order NewestOrder(db::Tx& tx, const std::string& registration_id);
void SaveOrder(db::Tx& tx, const Order& order);

}  // namespace ans::ra
