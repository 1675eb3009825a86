#pragma once
#include <unistd.h>

#include <string>
#include <vector>

#include "tests/support/files.h"

namespace ans::test {

// A streaming replica of a testnet's cluster, reached through a socket in its own folder.
class Replica {
 public:
  explicit Replica(const std::string& primary_url) {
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

 private:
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
  std::string url_;
};

}  // namespace ans::test
