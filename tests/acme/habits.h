#pragma once
#include <set>

#include "certs/csr.h"
#include "tests/acme/proxy.h"

// What the CAs that cannot run here do differently from Pebble, for PebbleProxy::Play.
namespace ans::test {

using Switch = std::shared_ptr<std::atomic<bool>>;
inline Switch NewSwitch(bool on) { return std::make_shared<std::atomic<bool>>(on); }

// Boulder's words for its limits, from its ratelimits/limiter.go.
inline http::Response RateLimit(const std::string& what, Duration wait) {
  return Problem(429, "rateLimited",
                 "too many " + what + " in the last 3h0m0s, retry after 2030-01-01 00:00:00 UTC: " +
                     "see https://letsencrypt.org/docs/rate-limits/")
      .With("Retry-After", std::to_string(wait / 1s));
}
inline http::Response AccountLimit(Duration wait) {
  return RateLimit("new orders (300) from this account", wait);
}
inline http::Response DomainLimit(const std::string& domain, Duration wait) {
  return RateLimit("certificates (50) already issued for \"" + domain + "\"", wait);
}

inline Json PayloadOf(const http::Request& request) {
  return Must(
      ParseJson(Must(FromBase64Url(Must(request.JsonBody())["payload"].get<std::string>()))));
}

// Gives an authorization, and each of its challenges, a status and perhaps an error.
inline PebbleProxy::Fault Authorization(const std::string& status, const std::string& of_challenge,
                                        const std::string& error = "") {
  return [=](const PebbleProxy::Forward& forward) {
    http::Response response = forward();
    if (response.status != 200) return response;
    Json json = Must(ParseJson(response.body));
    json["status"] = status;
    for (Json& challenge : json["challenges"]) {
      challenge["status"] = of_challenge;
      if (!error.empty()) challenge["error"] = Must(ParseJson(Problem(400, error).body));
    }
    response.body = DumpJson(json);
    return response;
  };
}

// Boulder refuses URI names. While `validating`, all stays pending, and a second answer gets 409.
// Unless `named`, its directory does not give it away.
inline PebbleProxy::Habit Boulder(const Switch& validating = NewSwitch(false), bool named = true) {
  const auto answered = std::make_shared<std::set<std::string>>();
  return [=](const http::Request& request, const PebbleProxy::Forward& forward) {
    if (request.path == "/dir" && named) {
      return PebbleProxy::Patch({{"meta", {{"caaIdentities", {"letsencrypt.org"}}}}})(forward);
    }
    if (request.path.starts_with("/authZ") && *validating) {
      return Authorization("pending", "pending")(forward);
    }
    if (request.path.starts_with("/chalZ")) {
      if (answered->contains(request.path)) return Problem(409, "conflict");
      http::Response response = PebbleProxy::Patch({{"status", "pending"}})(forward);
      if (response.status == 200) answered->insert(request.path);
      return response;
    }
    if (request.path.starts_with("/finalize-order")) {
      const std::string der = Must(FromBase64Url(PayloadOf(request)["csr"].get<std::string>()));
      if (!Must(certs::Csr::Parse(der)).names().uris.empty()) {
        return Problem(400, "badCSR", "CSR contains one or more URI fields");
      }
    }
    return forward();
  };
}

// ZeroSSL says to come back in a day, for as long as it is `issuing`.
inline PebbleProxy::Habit ZeroSsl(const Switch& issuing) {
  return [=](const http::Request& request, const PebbleProxy::Forward& forward) {
    const bool busy = request.path.starts_with("/finalize-order") ||
                      (request.path.starts_with("/my-order") && *issuing);
    return busy ? PebbleProxy::Patch({{"status", "processing"}}, "86400")(forward) : forward();
  };
}

// Google limits the requests to challenges by the minute.
inline PebbleProxy::Habit Google(const Switch& exhausted) {
  return [=](const http::Request& request, const PebbleProxy::Forward& forward) {
    if (!request.path.starts_with("/chalZ") || !*exhausted) return forward();
    return Problem(429, "rateLimited", "Quota exceeded for challenge requests per minute")
        .With("Retry-After", "60");
  };
}

}  // namespace ans::test
