#pragma once
#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "base/clock.h"
#include "base/http/address.h"
#include "base/result.h"
#include "dns/lookup/authority.h"
#include "dns/name.h"
#include "dns/record.h"

namespace ans::dns {

struct TsigKey {
  std::string name;
  std::string algorithm = "hmac-sha256";  // with or without a final dot
  std::string secret;                     // base64

  // "algorithm:name:secret", as nsupdate -y takes it.
  static Result<TsigKey> Parse(std::string_view text);
};

struct Rfc2136Options {
  http::Endpoint server;  // the primary
  TsigKey key;
  Duration timeout = 10s;
};

struct ZoneFileOptions {
  std::filesystem::path path;
  std::vector<std::string> reload_command;  // optional; run after each change, without a shell
  Duration timeout = 10s;                   // for the lock, and for the command
};

struct PowerDnsOptions {
  std::string url;  // such as http://127.0.0.1:8081
  std::string api_key;
  std::string server_id = "localhost";
  std::string trusted_roots;      // PEM, instead of the system's
  bool allow_plain_http = false;  // off loopback, where it exposes the key
  Duration timeout = 10s;
};

struct ExecOptions {
  std::vector<std::string> command;
  std::map<std::string, std::string> environment;  // all that the program gets, beside PATH
  Duration timeout = 20s;
};

using ProviderOptions = std::variant<Rfc2136Options, ZoneFileOptions, PowerDnsOptions, ExecOptions>;

struct ChangeSet {
  std::vector<Record> add;
  std::vector<Record> remove;  // exactly these values; others at the same name stay
};

// Writes one zone.
class Provider {
 public:
  explicit Provider(Name zone) : zone_(std::move(zone)) {}
  virtual ~Provider() = default;
  [[nodiscard]] const Name& zone() const { return zone_; }

  // All or nothing, and safe to repeat. One call at a time. After a transient failure the change
  // may have been made.
  Status Apply(const ChangeSet& changes);
  // Those of `records` that the zone has now. Thread-safe.
  virtual Result<std::vector<Record>> Held(const std::vector<Record>& records) = 0;

 private:
  // The records are sorted and distinct, and none is both added and removed.
  virtual Status Write(const ChangeSet& changes) = 0;
  Name zone_;
};

// Refuses a record that is malformed, outside `zone`, or the owner's alone (IsIdentityName).
Status CheckWritable(const Name& zone, const Record& record);

// The server was reached and said no, perhaps because of one record. It is transient, as the
// operator can mend a key or a rule.
inline constexpr std::string_view kRefusedCode = "DNS_REFUSED";
Failure Refused(std::string message);

// These check the options and read a zone file, but contact no server.
// `authority` must outlive the provider.
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const Rfc2136Options& options);
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const ZoneFileOptions& options);
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const PowerDnsOptions& options);
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const ExecOptions& options,
                                               const Authority& authority);

}  // namespace ans::dns
