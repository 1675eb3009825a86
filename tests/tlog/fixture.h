#pragma once
#include <memory>
#include <nlohmann/json.hpp>
#include <numeric>
#include <string>
#include <vector>

#include "base/http/client.h"
#include "base/http/server.h"
#include "certs/custody/key_store.h"
#include "tests/support/clock.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"
#include "tests/support/testnet.h"
#include "tlog/log.h"
#include "tlog/producers.h"
#include "tlog/routes.h"

namespace ans::tlog {

using test::Eventually;
using test::Fails;
using test::Must;

inline constexpr const char* kOrigin = "log.example.test";
inline constexpr const char* kRegistrar = "registrar-one";

struct Agent {
  std::string id;
  std::string host;

  static Agent New();
  [[nodiscard]] std::string short_name() const { return "ans://v1.0.0." + host; }
  [[nodiscard]] std::string ans_name() const { return "a2a://Bot.chat.PID-1.v1.0.0." + host; }
  [[nodiscard]] Json Event(const std::string& ra_id,
                           const std::string& registrar = kRegistrar) const;
};

// What the instances of one log share.
struct Site {
  explicit Site(const test::Testnet& testnet = test::Testnet::Shared());
  // For what only the database's owner can do: `sql` runs with the triggers off.
  void Tamper(const std::string& sql) const;
  [[nodiscard]] std::int64_t Count(const std::string& sql) const;
  // Another database with the same content, as from a backup made now.
  [[nodiscard]] std::string Backup() const;

  std::string url;
  test::JumpingClock clock;
  test::TempDir dir;
  certs::MasterKey master_key = certs::MasterKey::Generate();
};

// One server process's part of the log, with all the routes on one listener.
struct Instance {
  // Fills in the options that are empty. The database is by default the site's.
  explicit Instance(Site& site, LogOptions options = {}, std::string database_url = "",
                    bool initialize = true);

  [[nodiscard]] Submission Signed(const Agent& agent = Agent::New()) const;
  // These must succeed.
  Receipt Seal(const Submission& submission);
  void SealMany(int count);
  [[nodiscard]] std::int64_t Size();
  [[nodiscard]] Json Get(const std::string& target);
  http::Response Send(http::Call call);  // `call.url` is a target

  // Recomputes the tree from outside, expects no finding, and returns its size.
  std::int64_t Audited();

  db::Database database;
  db::Listener listener;
  std::unique_ptr<certs::KeyStore> key_store;
  Log log;
  ProducerAuth auth;
  http::Router router;
  std::unique_ptr<http::Server> server;
  std::string url;
  http::Client client;
};

class LogTest : public testing::Test {
 protected:
  Site site;
  Instance one{site};
};

using Numbers = std::vector<std::int64_t>;

inline Numbers Range(std::int64_t first, std::int64_t end) {
  Numbers numbers(end - first);
  std::iota(numbers.begin(), numbers.end(), first);
  return numbers;
}

}  // namespace ans::tlog
