#include <fmt/format.h>

#include "base/db/fitness.h"
#include "base/db/primary.h"
#include "cmd/ansd/commands.h"
#include "cmd/ansd/registry.h"

namespace ans::cmd {
namespace {

// One listens for notifications, and one looks for stalled sessions.
constexpr int kConnectionsBesidePool = 2;

// libpq gives no code for a connection that failed, only its words and the server's.
std::string_view AdviceOnConnecting(const std::string& cause) {
  if (cause.contains("does not exist") || cause.contains("no such database")) {
    return "Check the URL in [database], and that PostgreSQL has this user and database "
           "(createuser USER; createdb --encoding UTF8 --locale C --template template0 --owner "
           "USER NAME)";
  }
  if (cause.contains("authentication") || cause.contains("password") || cause.contains("pg_hba")) {
    return "Check the URL in [database] for the user and password, and that pg_hba.conf admits "
           "them";
  }
  if (cause.contains("too many") || cause.contains("connection slots")) {
    return "Raise the limit on connections, or lower database.max_connections on each instance";
  }
  if (cause.contains("permission denied")) return "GRANT CONNECT on the database to this user";
  if (cause.contains("standby") || cause.contains("read-only")) {
    return "ansd works only with a primary that it can write to: name one in database.url";
  }
  return "Check the URL in [database], and that PostgreSQL is up";
}

Result<db::SetUp> ReadSetUpOrAdvise(const db::DatabaseOptions& options) {
  Result<db::SetUp> set_up = db::ReadSetUp(options, Schemas());
  if (!set_up && set_up.error().kind == ErrorKind::kUnavailable) {
    std::string& message = set_up.error().message;
    message = fmt::format("{}. {}", message, AdviceOnConnecting(message));
  }
  return set_up;
}

}  // namespace

Result<std::vector<std::string>> InspectDatabase(const db::DatabaseOptions& options) {
  const db::SetUp set_up = ANS_TRY(ReadSetUpOrAdvise(db::OnPrimary(options)));
  const int connections = options.max_connections + kConnectionsBesidePool;
  ANS_TRY(db::CheckForWriting(set_up, connections));
  return db::Warnings(set_up, connections);
}

Status CheckDatabase(const db::DatabaseOptions& options) {
  ANS_TRY(InspectDatabase(options));
  return {};
}

Status CheckReplica(const std::string& url) {
  return db::CheckForReading(ANS_TRY(ReadSetUpOrAdvise({.url = url})));
}

}  // namespace ans::cmd
