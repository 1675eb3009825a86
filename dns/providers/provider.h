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
  // Where the server looks for included files, if not beside the file that names them.
  std::filesystem::path include_folder;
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

// Where credentials for AWS come from: the first of these three that is set.
struct AwsOptions {
  std::string access_key_id;
  std::string secret_access_key;
  std::string session_token;

  std::filesystem::path web_identity_token_file;
  std::string role_arn;
  std::string sts_url = "https://sts.amazonaws.com";

  bool instance_role = false;
  std::string metadata_url = "http://169.254.169.254";
};

struct Route53Options {
  AwsOptions aws;
  std::string hosted_zone_id;  // empty: the one public zone with the name
  std::string url = "https://route53.amazonaws.com";
  std::string region = "us-east-1";  // that signatures name
  std::string trusted_roots;
  int requests_per_second = 4;  // AWS allows an account 5
  Duration timeout = 20s;       // for a request, with its waits while it is throttled
  Duration sync_timeout = 1min;
};

struct CloudflareOptions {
  std::string api_token;
  std::string zone_id;  // empty: the one zone with the name
  std::string url = "https://api.cloudflare.com/client/v4";
  std::string trusted_roots;
  int requests_per_second = 3;  // Cloudflare allows a user 1,200 in five minutes
  Duration timeout = 20s;
};

using ProviderOptions = std::variant<Rfc2136Options, ZoneFileOptions, PowerDnsOptions, ExecOptions,
                                     Route53Options, CloudflareOptions>;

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
  // For a DNS host that says when its servers have what has been applied. Thread-safe.
  virtual Status AwaitSync() { return {}; }

  // All that the zone has now with the name and type of one of `records`. Thread-safe.
  virtual Result<std::vector<Record>> Sets(const std::vector<Record>& records) = 0;
  // Those of `records` that are among their Sets.
  Result<std::vector<Record>> Held(const std::vector<Record>& records);

  // What metrics call the zone.
  [[nodiscard]] virtual std::string label() const { return zone_.text(); }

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
// The same for a failure that need not be the server's will, and may not happen again.
inline constexpr std::string_view kFailedCode = "DNS_FAILED";
Failure Failed(std::string message);
// Whether an update was turned down, so that a part of it may still be taken. If not, nobody
// knows what became of it.
bool TurnedDown(const Error& error);

// A record that a zone has. Data that we cannot read is still the owner's value in its set.
Record AsFound(const Name& name, Type type, const std::string& data, std::uint32_t ttl);

Failure BesideAlias(const Name& name);

// For a provider that cannot see CNAMEs itself: refuses to add beside one that is served.
Status CheckNoAliases(const Authority& authority, const ChangeSet& changes);

// These check the options and read a zone file, but contact no server.
// `authority` must outlive the provider.
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const Rfc2136Options& options);
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const ZoneFileOptions& options,
                                               const Authority* authority = nullptr);
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const Route53Options& options);
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const CloudflareOptions& options);
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const PowerDnsOptions& options);
Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const ExecOptions& options,
                                               const Authority& authority);

}  // namespace ans::dns
