#pragma once
#include <memory>
#include <optional>
#include <string>

#include "acme/transport.h"
#include "base/async/latest.h"

namespace ans::acme {

// The account as it stood when it signed a request.
struct Identity {
  std::string url;
  std::string key_id;
  certs::SignerPtr signer;
};

struct Exchange {
  Reply reply;
  Identity identity;
};

// Our account at one CA. Thread-safe. What keeps it from being used is never a fault of the
// order at hand, so all such errors are transient.
class Account {
 public:
  Account(db::Database& database, certs::KeyStore& keys, const Clock& clock, const Options& options,
          Transport& transport);

  // Makes the account if need be. If the CA has forgotten it, or another instance has changed its
  // key, mends that and sends again.
  Result<Exchange> Post(const std::string& url, std::string_view payload = "");

  Result<std::optional<AccountInfo>> Info();
  Status ChangeKey();

 private:
  struct Record {
    std::optional<std::string> url;
    std::string contacts;
    std::string key_id;
    std::optional<std::string> next_key_id;
  };

  // Given what the CA has just refused, asks it which of our keys it knows.
  Result<Identity> Current(const Identity* refused = nullptr);
  Result<Identity> Establish(const Identity* refused);
  Result<Record> ReadOrCreate(db::Tx& tx);
  Result<std::optional<Identity>> LookUp(const std::string& key_id);
  Result<Identity> Register(const Record& record);
  Status Save(const Record& before, const Identity& identity);
  Status TellContacts(const Identity& identity);

  db::Database& database_;
  certs::KeyStore& keys_;
  const Clock& clock_;
  const Options& options_;
  Transport& transport_;
  async::Semaphore establishing_{1};
  async::Latest<const Identity> identity_;
};

}  // namespace ans::acme
