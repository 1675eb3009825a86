#include "tests/support/testnet.h"

#include <cstdlib>
#include <mutex>
#include <stdexcept>

#include "base/digest.h"
#include "base/os/file.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans::test {
namespace {

std::vector<std::string> RunCommand(const std::filesystem::path& dir,
                                    const std::vector<std::string>& words) {
  std::vector<std::string> argv{"env", "ANS_BIN_DIR=" + BinaryDir().string(),
                                SourceDir() / "testnet/run"};
  argv.insert(argv.end(), words.begin(), words.end());
  argv.insert(argv.end(), {"--dir", dir});
  return argv;
}

// Lets any suite run with step-ca in the place of Pebble.
bool OnStepCa() { return secure_getenv("ANS_TEST_ON_STEP_CA") != nullptr; }

}  // namespace

bool OnBind() { return secure_getenv("ANS_TEST_ON_BIND") != nullptr; }

Testnet& Testnet::Shared() {
  static Testnet testnet(Split(std::string("--no-ansd") + (OnStepCa() ? " --with step-ca" : "") +
                                   (OnBind() ? " --with bind" : ""),
                               ' '));
  static std::once_flag once;
  std::call_once(once, [] {
    if (!OnStepCa()) return;
    testnet.Control("stop", "pebble");
    // The tests' clocks jump by days.
    testnet.env_["ANS_TESTNET_ACME"] = testnet.Env("ANS_TESTNET_STEP_CA_90_DAYS");
  });
  return testnet;
}

Testnet::Testnet(const std::vector<std::string>& arguments)
    : dir_(std::filesystem::temp_directory_path() / UniqueLabel("ans-testnet")) {
  std::vector<std::string> words{"up"};
  words.insert(words.end(), arguments.begin(), arguments.end());
  Output(RunCommand(dir_, words));
  down_ = RunCommand(dir_, {"down"});
  // The shell is the judge of what the file means.
  for (const std::string& line :
       Split(Output({"env", "-i", "bash", "-c", ". \"$0\" && env -0", dir_ / "env"}), '\0')) {
    const std::size_t equals = line.find('=');
    if (line.starts_with("ANS_")) env_[line.substr(0, equals)] = line.substr(equals + 1);
  }
}

Testnet::~Testnet() {
  std::error_code ignored;
  if (RunProcess({.argv = down_})) std::filesystem::remove_all(dir_, ignored);
}

const std::string& Testnet::Env(const std::string& name) const {
  if (!env_.contains(name)) throw std::runtime_error("the testnet does not set " + name);
  return env_.at(name);
}

void Testnet::Control(const std::string& verb, const std::string& server) const {
  Output(RunCommand(dir_, {verb, server}));
}

std::string Testnet::NewDatabase(std::vector<db::Schema> schemas) const {
  const std::string& server = Env("ANS_TESTNET_POSTGRES");
  const auto url_of = [&](const std::string& name) {
    return server.substr(0, server.rfind('/') + 1) + name;
  };
  schemas.insert(schemas.begin(), {"base", base::MigrationFiles()});
  std::string migrations;
  for (const db::Schema& schema : schemas) {
    for (const EmbeddedFile& file : schema.files) migrations += file.content;
  }
  // Copying a migrated database takes a fraction of the time that migrating one does.
  const std::string original = "migrated_" + Hex(Sha256(migrations)).substr(0, 12);
  db::Database postgres({.url = server});
  if (Must(postgres.Query("SELECT FROM pg_database WHERE datname = '" + original + "'")).empty()) {
    Must(postgres.Query("CREATE DATABASE " + original));
    db::Database database({.url = url_of(original)});
    Must(db::Migrate(database, schemas));
  }
  const std::string name = "test_" + Hex(RandomBytes(6));
  Must(postgres.Query("CREATE DATABASE " + name + " TEMPLATE " + original));
  return url_of(name);
}

std::string UniqueLabel(const std::string& prefix) { return prefix + "-" + Hex(RandomBytes(5)); }

}  // namespace ans::test
