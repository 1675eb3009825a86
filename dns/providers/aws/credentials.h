#pragma once
#include <optional>
#include <string>

#include "base/async/fiber.h"
#include "base/http/client.h"
#include "dns/providers/provider.h"

namespace ans::dns::aws {

struct Credentials {
  std::string key_id;
  std::string secret;
  std::string session_token;
  Time expires_at = Time::max();
};

// Names the setting at fault.
Result<AwsOptions> CheckOptions(AwsOptions options);

// Keeps temporary credentials fresh. Thread-safe; waits as described in base/async/fiber.h.
class CredentialSource {
 public:
  CredentialSource(AwsOptions options, const std::string& trusted_roots, Duration timeout);

  Result<Credentials> Get();
  // After AWS has turned them down.
  void Forget();

 private:
  Result<Credentials> AssumeRole();
  Result<Credentials> AskInstance();
  Result<std::string> AskMetadata(std::string method, const std::string& path,
                                  http::Headers headers);

  AwsOptions options_;
  Duration timeout_;
  http::Client client_;
  async::Semaphore turn_{1};  // guards the one below
  std::optional<Credentials> cached_;
};

}  // namespace ans::dns::aws
