// `acme` gets server certificates from public CAs (RFC 8555). Its caller publishes the challenges.
//   request  the caller's wish for one certificate, which may take several orders and CAs
//   order    one try at one CA
//   errand   one step of a request, as a CA's rate limits count it
//   hold     a time during which no instance sends some errands to a CA
#pragma once
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/db/database.h"
#include "base/embedded.h"
#include "certs/chain.h"
#include "certs/csr.h"
#include "certs/custody/key_store.h"

namespace ans::acme {

std::span<const EmbeddedFile> MigrationFiles();

struct ExternalAccount {
  std::string key_id;
  std::string hmac_key;  // base64url, as CAs hand it out
};

struct Options {
  std::string directory_url;          // https
  std::string trusted_roots;          // PEM, for the CA's own HTTPS; empty for the system's
  std::vector<std::string> contacts;  // e-mail addresses, or URLs
  bool agree_to_terms = false;
  std::optional<ExternalAccount> external_account;
  // Requests under way at the CA from this instance. At 1, from all instances of the database.
  int max_in_flight = 8;
  Duration timeout = 30s;  // for one request
  // How long a step keeps asking a busy CA that names no time, before it says to come back.
  Duration patience = 1s;
  std::string profile;  // one that the CA's directory offers; empty for its default
  // From when the caller sees the TXT value served until the CA is asked to look.
  Duration validation_delay = 0s;

  // The rest count only in a list of CAs.
  // How long an order that has been placed waits for this CA, before it moves on.
  Duration failover_after = 10s;
  // What the CA takes in a CSR. If unset, that is told from its directory and its refusals.
  std::optional<bool> takes_uri_names;
  std::optional<bool> takes_any_key;
};

// The code of the kGone error by which any step says that the CA no longer has a usable order,
// through no fault of the host. Begin again: the TXT value may then differ.
inline constexpr std::string_view kOrderLost = "ACME_ORDER_LOST";
// The CA could not validate. With a `retry_after`, that may pass: if the error is transient, on
// this order, and otherwise on a new one.
inline constexpr std::string_view kChallengeFailed = "ACME_CHALLENGE_FAILED";
// A rate limit of a CA's is in the way.
inline constexpr std::string_view kRateLimited = "ACME_RATE_LIMITED";

// The CA is still at work: call the same step again after this long.
using ComeBack = std::optional<Duration>;

struct Issuance {
  ComeBack come_back;
  certs::Chain chain;  // empty if `come_back` is set
};

// RFC 5280's codes, those that a subscriber may give.
enum class RevocationReason : std::uint8_t {
  kUnspecified = 0,
  kKeyCompromise = 1,
  kAffiliationChanged = 3,
  kSuperseded = 4,
  kCessationOfOperation = 5,
};

struct RenewalWindow {
  Time start;
  Time end;
  Time ask_again_at;
  std::string explanation_url;  // may be empty
};

struct AccountInfo {
  std::string url;
  std::string key_thumbprint;
  Time key_created_at;
  std::string directory_url;
};

// An RFC 8555 client for DNS-01, with one stored account at each CA, made on first use.
// Thread-safe. Calls wait (base/async/fiber.h), so none but Forget may be made inside a
// transaction.
//
// An order is stored under a `key` of the caller's choice, and goes Begin, Validate, Finalize,
// Forget. Each step may be repeated, on any instance and after a crash at any point; the caller
// runs one step of a key at a time. After a transient error repeat the step, no sooner than its
// `retry_after`. A permanent one carries the CA's reason.
class Client {
 public:
  // For one CA, whose every answer goes to the caller. Checks the options, and contacts nobody.
  static Result<std::unique_ptr<Client>> Create(db::Database& database, certs::KeyStore& keys,
                                                const Clock& clock, Options options);
  // For one or more CAs, the preferred one first. An order moves on when its CA is down, refuses it
  // or is rate limited, and is then lost. Rate limits and failed validations hold for all
  // instances of the database, and a certificate is revoked at the CA that issued it.
  static Result<std::unique_ptr<Client>> CreateList(db::Database& database, certs::KeyStore& keys,
                                                    const Clock& clock, std::vector<Options> cas);
  virtual ~Client() = default;

  // Fails, with the remedy, if it is known that no CA will take the CSR.
  virtual Status CheckCsr(const certs::Csr& /*csr*/) { return {}; }
  // Whether orders may still go to that CA. Does not wait.
  [[nodiscard]] virtual bool Lists(std::string_view /*directory_url*/) const { return true; }

  // The TXT value to publish at _acme-challenge.HOST, or none if the CA needs no proof. It stays
  // the same until the order is lost. Orders for one host may share a value, so keep it published
  // while any of them needs it. `replaces` is the certificate being renewed (RFC 9773).
  virtual Result<std::optional<std::string>> Begin(
      std::string_view key, std::string_view host,
      const std::optional<certs::Certificate>& replaces = std::nullopt) = 0;
  // The same, but only at a CA that will take `csr`.
  virtual Result<std::optional<std::string>> BeginFor(
      std::string_view key, std::string_view host, const certs::Csr& /*csr*/,
      const std::optional<certs::Certificate>& replaces) {
    return Begin(key, host, replaces);
  }
  // Call once the value is served. Returns nullopt when the CA is satisfied.
  virtual Result<ComeBack> Validate(std::string_view key) = 0;
  // The chain is for the key of `csr` and the order's host.
  virtual Result<Issuance> Finalize(std::string_view key, const certs::Csr& csr) = 0;
  // For an order that is given up: the certificate that it has produced, if any, so that the
  // caller can revoke it before Forget. Never makes the CA issue. An unknown key has none.
  virtual Result<Issuance> Abandon(std::string_view key) = 0;
  virtual void Forget(db::Tx& tx, std::string_view key) = 0;

  // A certificate that is already revoked, or has expired, is a success.
  virtual Status Revoke(const certs::Certificate& certificate, RevocationReason reason) = 0;
  // None if the CA does not offer it, or does not know the certificate.
  virtual Result<std::optional<RenewalWindow>> RenewalInfo(
      const certs::Certificate& certificate) = 0;

  // From the database; none before first use. In a list, that of the first CA that has one.
  virtual Result<std::optional<AccountInfo>> Account() = 0;
  // That one, and those at the later CAs.
  virtual Result<std::vector<AccountInfo>> Accounts();
  // RFC 8555 key change, of each account. Orders under way go on, or are lost if their TXT value
  // was still needed.
  virtual Result<AccountInfo> ChangeAccountKey() = 0;
};

}  // namespace ans::acme
