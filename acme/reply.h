#pragma once
#include <optional>
#include <string>
#include <string_view>

#include "base/http/message.h"
#include "base/json/json.h"

namespace ans::acme {

// The error for an RFC 8555 problem document. `status` decides where the type is unknown.
Error ErrorOfProblem(const Json& problem, int status);

// What a CA answered, whatever the status.
class Reply {
 public:
  explicit Reply(http::Response response);

  [[nodiscard]] bool ok() const { return status() / 100 == 2; }
  [[nodiscard]] int status() const { return response_.status; }
  [[nodiscard]] const std::string& body() const { return response_.body; }
  // The problem's type without its namespace, such as "badNonce"; empty if there is none.
  [[nodiscard]] const std::string& problem() const { return problem_; }
  [[nodiscard]] std::optional<Duration> retry_after() const;

  // Each fails with the CA's problem unless the reply is ok.
  Status Check() const;
  Result<Json> Object() const;
  Result<std::string> Location() const;

 private:
  http::Response response_;
  std::string problem_;
};

// A reply that makes no sense is a fault of the CA's, which may pass.
Failure Garbled(std::string_view cause);

template <typename T>
Result<T> FromCa(Result<T> result) {
  if (!result) return Garbled(result.error().message);
  return result;
}

// A member of a CA's object; empty unless it is a string.
std::string Text(const Json& object, const char* member);
// A member that must be there, and be a string.
Result<std::string> Required(const Json& object, const char* member);

}  // namespace ans::acme
