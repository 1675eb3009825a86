#pragma once
#include <functional>
#include <string>

#include "base/http/client.h"
#include "base/http/router.h"
#include "finder/options.h"

namespace ans::finder {

// A log, as the public reads it.
struct Source {
  std::string name;  // under which the index keeps it
  std::string url;   // where results' receipts are
  std::string pin;   // empty for the registry's own log, whose first key is trusted
  std::function<Result<Json>(const std::string& target)> get;
};

// `client` must outlive it. Another address or pin makes another source, which is read afresh.
Source RemoteSource(http::Client& client, const LogOptions& log);
// This process's own log, through its public routes. Under a new `origin` it is read afresh.
Source OwnSource(const http::Router& routes, const std::string& origin, std::string url);

}  // namespace ans::finder
