// `identity` serves agents that are known by an Ed25519 key instead of a host: the key directory,
// admission, certified cards and capability certificates.
//   standing  whether a key, and any registration that it is bound to, may be trusted now
#pragma once
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/embedded.h"
#include "base/http/router.h"
#include "base/notice.h"
#include "certs/key.h"
#include "identity/options.h"

namespace ans::db {
class Database;
}
namespace ans::certs {
class KeyStore;
}

// Agents that are known by an Ed25519 key: the directory, admission, certified cards, credentials
// and capability certificates.
namespace ans::identity {

std::span<const EmbeddedFile> MigrationFiles();

// What this folder needs to know of an ANS registration.
struct RegistrationFacts {
  std::string owner;
  std::string ans_name;
  std::string state;
  bool good = false;    // sealed, and not suspended, revoked or expired
  bool lapsed = false;  // ended through nobody's fault: superseded or expired
  std::vector<certs::PublicKey> identity_keys;
};

// kNotFound if there is none. The answer must stay true until `tx` ends.
using FindRegistration = std::function<Result<RegistrationFacts>(db::Tx& tx, std::string_view id)>;

// Everything that is referred to must outlive the router.
struct Context {
  Options options;
  const Clock& clock;
  db::Database& database;
  certs::KeyStore& keys;
  NoticeSink notices;
  FindRegistration find_registration;
  // The provider that a guard has admitted; none for an operator.
  std::function<std::optional<std::string>(const http::Request&)> provider_of;
};

struct Guards {
  http::Guard per_address;  // the rate limit of routes that need no API key
  http::Guard anyone;       // a provider or an operator
  http::Guard providers;
  http::Guard operators;
};

void AddRoutes(const http::Router& api, Context context, const Guards& guards);

// For http::ServerOptions. The directory has its own code for a body that is too large, and looks
// at the method and the media type first.
std::optional<http::Response> AnswerOversized(const http::Request& head, const Error& error);

}  // namespace ans::identity
