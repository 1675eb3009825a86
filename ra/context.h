#pragma once
#include <span>

#include "base/db/database.h"
#include "base/embedded.h"
#include "ra/options.h"

namespace ans::acme {
class Client;
}
namespace ans::ca {
class Authority;
}
namespace ans::certs {
class Roots;
}
namespace ans::dns {
class Publisher;
class Resolver;
class Zones;
namespace domain_connect {
class Service;
}
}  // namespace ans::dns
namespace ans::http {
class Client;
class Fetcher;
}  // namespace ans::http
namespace ans::tlog {
class Log;
}

namespace ans::ra {

class Changes;

std::span<const EmbeddedFile> MigrationFiles();

// All that the registration authority works with. It owns none of it, and all is thread-safe.
struct Context {
  const Options& options;
  const Clock& clock;
  db::Database& database;
  Changes& changes;
  ca::Authority& ca;
  tlog::Log& log;
  acme::Client& acme;
  dns::Zones& zones;
  dns::Publisher& publisher;
  const dns::Resolver& resolver;
  http::Fetcher& fetcher;
  http::Client& organization_client;
  const certs::Roots& public_roots;                        // for callers' own server certificates
  dns::domain_connect::Service* domain_connect = nullptr;  // null unless it is configured
};

}  // namespace ans::ra
