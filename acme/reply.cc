#include "acme/reply.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/text/strings.h"

namespace ans::acme {
namespace {

struct Meaning {
  std::string_view type;
  ErrorKind kind;
  std::string_view code;
};

// What the operator must mend counts as transient, so that orders wait for it and do not fail.
constexpr std::array<Meaning, 22> kMeanings = {{
    {"badNonce", ErrorKind::kUnavailable, "ACME_UNAVAILABLE"},
    {"serverInternal", ErrorKind::kUnavailable, "ACME_UNAVAILABLE"},
    {"orderNotReady", ErrorKind::kUnavailable, "ACME_UNAVAILABLE"},
    {"rateLimited", ErrorKind::kRateLimited, "ACME_RATE_LIMITED"},
    {"accountDoesNotExist", ErrorKind::kUnavailable, "ACME_ACCOUNT"},
    {"badSignatureAlgorithm", ErrorKind::kUnavailable, "ACME_ACCOUNT"},
    {"externalAccountRequired", ErrorKind::kUnavailable, "ACME_ACCOUNT"},
    {"invalidContact", ErrorKind::kUnavailable, "ACME_ACCOUNT"},
    {"invalidProfile", ErrorKind::kUnavailable, "ACME_ACCOUNT"},
    {"unsupportedContact", ErrorKind::kUnavailable, "ACME_ACCOUNT"},
    {"userActionRequired", ErrorKind::kUnavailable, "ACME_ACCOUNT"},
    {"badCSR", ErrorKind::kInvalid, "ACME_BAD_CSR"},
    {"badPublicKey", ErrorKind::kInvalid, "ACME_BAD_CSR"},
    {"caa", ErrorKind::kForbidden, "ACME_HOST_REFUSED"},
    {"rejectedIdentifier", ErrorKind::kForbidden, "ACME_HOST_REFUSED"},
    {"unsupportedIdentifier", ErrorKind::kForbidden, "ACME_HOST_REFUSED"},
    {"connection", ErrorKind::kForbidden, "ACME_UNAUTHORIZED"},
    {"dns", ErrorKind::kForbidden, "ACME_UNAUTHORIZED"},
    {"incorrectResponse", ErrorKind::kForbidden, "ACME_UNAUTHORIZED"},
    {"unauthorized", ErrorKind::kForbidden, "ACME_UNAUTHORIZED"},
    {"compound", ErrorKind::kInvalid, "ACME_REFUSED"},
    {"malformed", ErrorKind::kInvalid, "ACME_REFUSED"},
}};

std::string TypeOf(const Json& problem) {
  constexpr std::string_view kNamespace = "urn:ietf:params:acme:error:";
  const std::string type = Text(problem, "type");
  return type.starts_with(kNamespace) ? type.substr(kNamespace.size()) : "";
}

Meaning MeaningOf(std::string_view type, int status) {
  const auto* known = std::ranges::find(kMeanings, type, &Meaning::type);
  if (status == 429) return {type, ErrorKind::kRateLimited, "ACME_RATE_LIMITED"};
  if (known != kMeanings.end() && (status < 500 || type == "rateLimited")) return *known;
  // With no ACME problem in it, the answer may be a proxy's.
  if (status >= 500 || type.empty()) return {type, ErrorKind::kUnavailable, "ACME_UNAVAILABLE"};
  return {type, ErrorKind::kInvalid, "ACME_REFUSED"};
}

}  // namespace

Error ErrorOfProblem(const Json& problem, int status) {
  constexpr std::size_t kLongestReason = 1000;
  const std::string type = TypeOf(problem);
  std::string reason = type.empty() ? fmt::format("HTTP {}", status) : type;
  if (const std::string detail = Text(problem, "detail"); !detail.empty()) reason += ": " + detail;
  if (problem.contains("subproblems")) {
    for (const Json& part : problem["subproblems"]) reason += "; " + Text(part, "detail");
  }
  const Meaning meaning = MeaningOf(type, status);
  return {meaning.kind, std::string(meaning.code),
          "the ACME CA answered " + Printable(Truncate(reason, kLongestReason))};
}

Reply::Reply(http::Response response) : response_(std::move(response)) {
  if (!ok()) problem_ = TypeOf(ParseJson(body()).value_or(Json()));
}

std::optional<Duration> Reply::retry_after() const {
  // The header may be a date, which is on the CA's clock and not on a caller's.
  const auto wait = http::RetryAfter(response_.headers, SystemClock().Now());
  if (!wait || *wait <= Duration::zero()) return std::nullopt;
  const bool limit = status() == 429 || problem_ == "rateLimited";
  return std::min<Duration>(*wait, limit ? 8 * 24h : 24h);  // the longest limits are by the week
}

Status Reply::Check() const {
  if (ok()) return {};
  Error error = ErrorOfProblem(ParseJson(body()).value_or(Json()), status());
  if (const auto wait = retry_after()) {
    error.retry_after = std::chrono::ceil<std::chrono::seconds>(*wait);
  }
  return Failure(std::move(error));
}

Result<Json> Reply::Object() const {
  ANS_TRY(Check());
  Json object = ANS_TRY(FromCa(ParseJson(body())));
  if (!object.is_object()) return Garbled("not a JSON object");
  return object;
}

Result<std::string> Reply::Location() const {
  ANS_TRY(Check());
  auto location = response_.headers.Get("Location");
  if (!location) return Garbled("no Location header");
  return *std::move(location);
}

Failure Garbled(std::string_view cause) {
  return Fail(ErrorKind::kUnavailable, "ACME_UNAVAILABLE",
              fmt::format("cannot read the ACME CA's answer: {}", cause));
}

std::string Text(const Json& object, const char* member) {
  const auto found = object.find(member);
  return found != object.end() && found->is_string() ? found->get<std::string>() : "";
}

Result<std::string> Required(const Json& object, const char* member) {
  std::string text = Text(object, member);
  if (text.empty()) return Garbled(fmt::format("no {}", member));
  return text;
}

}  // namespace ans::acme
