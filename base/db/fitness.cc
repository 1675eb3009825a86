#include "base/db/fitness.h"

#include <fmt/format.h>

#include "base/db/connection.h"
#include "base/text/strings.h"

namespace ans::db {
namespace {

constexpr std::int64_t kOldestVersion = 140000;

// It uses nothing that an old server lacks, so that its age can be reported. Standbys that are away
// show by their slots. Only a privileged user sees the state of one that is connected.
constexpr std::string_view kSetUpQuery = R"(
WITH ours AS (
  SELECT oid, relname, relowner FROM pg_class
  WHERE relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = to_regclass('base_migrations'))
    AND relkind IN ('r', 'p') AND relname ~ '^({})_' AND oid NOT IN (SELECT inhrelid FROM pg_inherits)
), standbys AS (
  SELECT sync_state FROM pg_stat_replication WHERE state IS DISTINCT FROM 'backup'
    AND pid NOT IN (SELECT active_pid FROM pg_replication_slots
                    WHERE slot_type = 'logical' AND active_pid IS NOT NULL)
)
SELECT current_setting('server_version_num') AS version,
  current_setting('server_encoding') AS encoding,
  current_setting('client_encoding') AS client_encoding,
  lower('I') = 'i' AS lowers_ascii,
  current_setting('session_replication_role') <> 'replica' AS fires_triggers,
  current_setting('max_connections')::int AS server_limit,
  CASE WHEN NOT rolsuper THEN least(nullif(rolconnlimit, -1), nullif(datconnlimit, -1),
    current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int)
  END AS user_limit,
  current_schema() AS schema,
  to_regclass('base_migrations') IS NOT NULL AS migrated,
  coalesce(has_schema_privilege(current_schema(), 'CREATE'), false) AS may_create,
  has_database_privilege(datname, 'TEMPORARY') AS may_create_temporary,
  (SELECT min(relname::text) FROM ours WHERE NOT has_table_privilege(ours.oid, 'SELECT')) AS unreadable,
  (SELECT min(relname::text) FROM ours WHERE relname <> 'base_migrations'
     AND NOT has_table_privilege(ours.oid, 'INSERT, UPDATE, DELETE')) AS unwritable,
  (SELECT min(relname::text) FROM ours WHERE NOT pg_has_role(relowner, 'USAGE')) AS foreign_table,
  CASE 'off' WHEN current_setting('fsync') THEN 'fsync'
             WHEN current_setting('full_page_writes') THEN 'full_page_writes' END AS unsafe_setting,
  greatest((SELECT count(*) FROM standbys),
           (SELECT count(*) FROM pg_replication_slots WHERE slot_type = 'physical')) AS standbys,
  (SELECT count(*) FROM standbys WHERE sync_state = 'sync') AS synchronous,
  current_setting('synchronous_standby_names') <> ''
    AND current_setting('synchronous_commit') <> 'local' AS commits_wait
FROM pg_roles, pg_database WHERE rolname = session_user AND datname = current_database())";

Row Ask(Connection& connection, std::string_view sql) { return {connection.Script(sql), 0}; }

std::int64_t SessionOf(Connection& connection) {
  return Ask(connection, "SELECT pg_backend_pid()")[0].integer();
}

// A pooler that takes sessions back gives two clients the same one, or one client another.
bool KeepsSessions(Connection& first, const DatabaseOptions& options) {
  constexpr int kRounds = 5;
  const std::int64_t session = SessionOf(first);
  const auto second = Connection::OpenBare(options);
  for (int round = 0; round < kRounds; ++round) {
    if (SessionOf(*second) == session || SessionOf(first) != session) return false;
  }
  return true;
}

SetUp SetUpOf(const Row& row) {
  const auto text = [&](const char* name) { return row[name].optional_text().value_or(""); };
  const std::int64_t standbys = row["standbys"].integer();
  const bool commits_wait = row["commits_wait"].boolean();
  return {.version = row["version"].integer(),
          .encoding = text("encoding"),
          .client_encoding = text("client_encoding"),
          .lowers_ascii = row["lowers_ascii"].boolean(),
          .fires_triggers = row["fires_triggers"].boolean(),
          .connection_limit =
              row["user_limit"].optional_integer().value_or(row["server_limit"].integer()),
          .schema = text("schema"),
          .migrated = row["migrated"].boolean(),
          .may_create = row["may_create"].boolean(),
          .may_create_temporary = row["may_create_temporary"].boolean(),
          .barred_table = row["unreadable"].optional_text().value_or(text("unwritable")),
          .foreign_table = text("foreign_table"),
          .unsafe_setting = text("unsafe_setting"),
          .standbys = standbys,
          .commits_wait = commits_wait,
          // Commits that wait can only be waiting for the one standby that there is.
          .all_synchronous =
              commits_wait && (standbys == 1 || row["synchronous"].integer() == standbys)};
}

Failure Unfit(std::string message) {
  return Fail(ErrorKind::kConflict, "DATABASE_UNFIT", std::move(message));
}

constexpr std::string_view kMakeAnother =
    "Make one with `createdb --encoding UTF8 --locale C --template template0 --owner USER NAME`, "
    "and move any data there with pg_dump and pg_restore";

std::string TooFewConnections(const SetUp& set_up, int connections) {
  return fmt::format(
      "the database gives this user at most {} connections, and an instance opens up to {}. "
      "Lower database.max_connections, or raise the server's max_connections or the CONNECTION "
      "LIMIT of the user or database",
      set_up.connection_limit, connections);
}

}  // namespace

Result<SetUp> ReadSetUp(const DatabaseOptions& options, const std::vector<Schema>& schemas) {
  std::vector<std::string> owners;
  owners.reserve(schemas.size());
  for (const Schema& schema : schemas) owners.emplace_back(schema.owner);
  // A pooler that has no session to spare says nothing.
  const DatabaseOptions brief{.url = options.url, .statement_timeout = 5s};
  bool pooled = false;
  try {
    const auto connection = Connection::OpenBare(brief);
    SetUp set_up = SetUpOf(Ask(*connection, fmt::format(kSetUpQuery, Join(owners, "|"))));
    set_up.pooled = pooled = SessionOf(*connection) != connection->announced_pid();
    set_up.keeps_sessions = !pooled || KeepsSessions(*connection, brief);
    return set_up;
  } catch (const Fault& fault) {
    if (!pooled) return Failure(fault.error);
    return Unfit(fmt::format(
        "the pooler in front of the database gave one session but no second ({}). Raise its pool "
        "size (PgBouncer: default_pool_size)",
        fault.error.message));
  }
}

Status CheckForReading(const SetUp& set_up) {
  if (!set_up.keeps_sessions) {
    return Unfit(
        "a pooler in front of the database is in transaction or statement mode, in which LISTEN "
        "and prepared statements do not work. Connect to PostgreSQL itself, or pool by session "
        "(PgBouncer: pool_mode = session)");
  }
  if (set_up.version < kOldestVersion) {
    return Unfit(fmt::format("the server is PostgreSQL {}. Upgrade it to {} or later",
                             set_up.version / 10000, kOldestVersion / 10000));
  }
  // SQL_ASCII keeps the bytes that it is given, so a registry that lives in it can go on.
  if (set_up.encoding != "UTF8" && !(set_up.migrated && set_up.encoding == "SQL_ASCII")) {
    return Unfit(fmt::format("the database's encoding is {}, and must be UTF8. {}", set_up.encoding,
                             kMakeAnother));
  }
  if (set_up.client_encoding != "UTF8") {
    return Unfit(fmt::format("client_encoding is {}, and must be UTF8. Take it out of the URL",
                             set_up.client_encoding));
  }
  if (!set_up.lowers_ascii) {
    return Unfit(fmt::format(
        "in the database's locale the lower case of I is not i, so names would not be found. {}",
        kMakeAnother));
  }
  if (set_up.schema.empty()) {
    return Unfit(
        "search_path names no schema that the database user may use. Correct it, or GRANT USAGE, "
        "CREATE ON SCHEMA public TO USER");
  }
  return {};
}

Status CheckForWriting(const SetUp& set_up, int connections) {
  ANS_TRY(CheckForReading(set_up));
  if (!set_up.migrated && !set_up.may_create) {
    return Unfit(fmt::format(
        "the database user lacks the privilege to create tables in the schema {0}. Make it the "
        "database's owner, or GRANT CREATE ON SCHEMA {0} TO USER",
        set_up.schema));
  }
  if (!set_up.barred_table.empty()) {
    return Unfit(fmt::format(
        "the database user lacks the privileges to use the table {}, as when another user has "
        "restored a dump. Make it the owner of the registry's tables, or restore as this user",
        set_up.barred_table));
  }
  if (!set_up.fires_triggers) {
    return Unfit(
        "session_replication_role is replica, which turns off foreign keys and the triggers that "
        "guard the log. Reset it for this user and database");
  }
  // A registry that has been running within the limit is only warned.
  if (set_up.connection_limit < connections && !set_up.migrated) {
    return Unfit(TooFewConnections(set_up, connections));
  }
  return {};
}

std::vector<std::string> Warnings(const SetUp& set_up, int connections) {
  std::vector<std::string> warnings;
  if (set_up.encoding != "UTF8") {
    warnings.push_back(
        fmt::format("the database's encoding is {}, in which searches ignore the case only of "
                    "ASCII letters. {}",
                    set_up.encoding, kMakeAnother));
  }
  if (set_up.connection_limit < connections) {
    warnings.push_back(TooFewConnections(set_up, connections));
  }
  if (set_up.standbys > 0 && !set_up.all_synchronous) {
    warnings.push_back(fmt::format(
        "{}. A failover to an asynchronous standby can lose revocations, and the registry then "
        "stops until `ansd recover` has run. {}",
        set_up.commits_wait ? "not every standby is known to be synchronous"
                            : "commits do not wait for any standby",
        set_up.commits_wait ? "Promote only one that is synchronous"
                            : "Name the one to promote in synchronous_standby_names, with "
                              "synchronous_commit = on"));
  }
  if (!set_up.unsafe_setting.empty()) {
    warnings.push_back(set_up.unsafe_setting +
                       " is off, so a power failure can lose or damage what is sealed. Turn it on");
  }
  if (!set_up.foreign_table.empty() || !set_up.may_create) {
    warnings.emplace_back(
        "the database user does not own the registry's tables, or may not create more. `ansd "
        "migrate`, `ansd recover` and each new partition of the log need both");
  }
  if (!set_up.may_create_temporary) {
    warnings.emplace_back(
        "the database user may not create temporary tables, which `ansd recover --new-origin` "
        "needs. GRANT TEMPORARY on the database");
  }
  if (set_up.pooled) {
    warnings.push_back(fmt::format(
        "a pooler is in front of the database. Its pool must hold {} sessions for each instance, "
        "and a frozen server behind it is noticed only after database.statement_timeout",
        connections));
  }
  return warnings;
}

}  // namespace ans::db
