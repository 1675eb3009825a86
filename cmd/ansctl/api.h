#pragma once
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "base/http/client.h"
#include "cmd/cli/command.h"

namespace ans::cmd {

// Whose key a command uses: ANS_API_KEY or ANS_ADMIN_KEY. A key is never an argument, where other
// users of the machine could read it.
enum class Access : std::uint8_t { kProvider, kOperator };

// The API listener, as ansctl calls it.
class Api {
 public:
  // `options`, and those that say where the registry is.
  static std::vector<Option> WithOptions(Access access, std::vector<Option> options);
  static Result<Api> Connect(const Arguments& arguments, Access access);

  // Asks again for a while if the registry is busy or restarting.
  Result<Json> Get(const std::string& target);
  // A null `body` is none.
  Result<Json> Send(const std::string& method, const std::string& target, const Json& body,
                    http::Headers headers = {});
  // Send, asking again as Get does. Only for requests that are safe to repeat.
  Result<Json> SendPatiently(const std::string& method, const std::string& target, const Json& body,
                             const http::Headers& headers = {});

  // Calls `take` with each page of a list. `target` has a query already, if only "?".
  Status Pages(const std::string& target, const std::function<void(const Json& page)>& take);
  // The array `member` of all those pages, as one.
  Result<Json> List(const std::string& target, const std::string& member);

 private:
  Api() = default;
  std::string url_;
  std::string key_;
  std::shared_ptr<http::Client> client_;
};

// --ca-file, for any command that speaks HTTPS, and a client that heeds it.
Option CaFileOption();
Result<http::ClientOptions> ClientOptionsOf(const Arguments& arguments);

}  // namespace ans::cmd
