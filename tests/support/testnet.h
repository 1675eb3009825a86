#pragma once
#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "base/db/migrate.h"

namespace ans::test {

// Real servers on loopback, from `testnet/run up`. Stopped when it goes out of scope.
class Testnet {
 public:
  // One for the whole test program, without ansd, started on first use.
  static Testnet& Shared();

  // `arguments` go to `testnet/run up`.
  explicit Testnet(const std::vector<std::string>& arguments);
  Testnet(const Testnet&) = delete;
  Testnet& operator=(const Testnet&) = delete;
  ~Testnet();

  [[nodiscard]] const std::filesystem::path& dir() const { return dir_; }
  // A variable of the testnet's `env` file.
  [[nodiscard]] const std::string& Env(const std::string& name) const;
  [[nodiscard]] const std::map<std::string, std::string>& environment() const { return env_; }
  // Control("stop", "postgres"); also "start" and "kill".
  void Control(const std::string& verb, const std::string& server) const;

  // The URL of a new database, migrated to `schemas` and base's own.
  [[nodiscard]] std::string NewDatabase(std::vector<db::Schema> schemas = {}) const;

 private:
  std::filesystem::path dir_;
  std::vector<std::string> down_;
  std::map<std::string, std::string> env_;
};

// Whether the shared testnet has BIND, whose zone then takes the place of knot.test for new agents.
bool OnBind();
inline std::string UsualZone() { return OnBind() ? "bind.test" : "knot.test"; }

// "<prefix>-<random>": a DNS label that no other test uses.
std::string UniqueLabel(const std::string& prefix = "agent");

}  // namespace ans::test
