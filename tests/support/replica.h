#pragma once
#include <unistd.h>

#include <string>
#include <vector>

#include "base/text/strings.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans::test {

// A streaming replica of a testnet's cluster, reached through a socket in its own folder.
class Replica {
 public:
  explicit Replica(const std::string& primary_url) : primary_url_(primary_url) {
    const std::string folder = dir_.path();
    if (geteuid() == 0) Output({"chown", "postgres:", folder});
    Run({"pg_basebackup", "--dbname", primary_url, "--pgdata", folder + "/data", "--no-sync",
         "--checkpoint=fast", "--write-recovery-conf"});
    Run({"pg_ctl", "start", "--pgdata", folder + "/data", "--log", folder + "/log", "--options",
         "-c listen_addresses= -p 5432 -k " + folder});
    url_ = primary_url + "?port=5432&host=" + folder;
  }
  ~Replica() { Run({"pg_ctl", "stop", "--pgdata", dir_.path() / "data", "--mode", "immediate"}); }

  [[nodiscard]] const std::string& url() const { return url_; }
  // Names this server and then the primary, or the other way round.
  [[nodiscard]] std::string UrlOfBoth(bool primary_first) const {
    const std::size_t colon = primary_url_.rfind(':');
    const std::string port = primary_url_.substr(colon + 1, primary_url_.rfind('/') - colon - 1);
    const std::string folder = dir_.path();
    return primary_url_ + (primary_first ? "?host=127.0.0.1," + folder + "&port=" + port + ",5432"
                                         : "?host=" + folder + ",127.0.0.1&port=5432," + port);
  }

  // Catches up, and then receives no more.
  void FallBehind() const {
    const std::string written = Ask(primary_url_, "SELECT pg_current_wal_lsn()");
    Await("pg_last_wal_replay_lsn() >= '" + written + "'");
    Ask(url_, "ALTER SYSTEM SET primary_conninfo = ''");
    Ask(url_, "SELECT pg_reload_conf()");
    Await("NOT EXISTS (SELECT FROM pg_stat_wal_receiver)");
  }
  // Returns once it is a primary.
  void Promote() const { Run({"pg_ctl", "promote", "--pgdata", dir_.path() / "data"}); }

 private:
  static std::string Ask(const std::string& url, const std::string& sql) {
    return std::string(Trim(Output({"psql", "-XAtc", sql, url})));
  }
  void Await(const std::string& condition) const {
    if (!Eventually([&] { return Ask(url_, "SELECT " + condition) == "t"; })) {
      throw std::runtime_error("the replica never came to " + condition);
    }
  }

  static void Run(std::vector<std::string> argv) {
    argv[0] =
        Output({"sh", "-c", "printf %s $(ls -vr /usr/lib/postgresql/*/bin/$0 | head -1)", argv[0]});
    argv.insert(argv.begin(), {"env", "--chdir=/"});
    if (geteuid() == 0) {
      argv.insert(argv.begin(),
                  {"setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"});
    }
    Output(argv);
  }

  TempDir dir_;
  std::string primary_url_;
  std::string url_;
};

}  // namespace ans::test
