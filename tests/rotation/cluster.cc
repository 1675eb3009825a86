#include "tests/rotation/cluster.h"

#include <fmt/format.h>

#include <csignal>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/support/text.h"
#include "tests/support/token.h"

namespace ans::test {

Traffic::Traffic(std::function<void(int)> work)
    : thread_([this, work = std::move(work)](const std::stop_token& stop) {
        try {
          for (; !stop.stop_requested(); ++rounds_) work(rounds_);
        } catch (const std::exception& error) {
          ADD_FAILURE() << "traffic failed in round " << rounds_ << ": " << error.what();
          failed_ = true;
        }
      }) {}

void Traffic::AwaitRound() const {
  const int seen = rounds_;
  if (!Eventually([&] { return failed_ || rounds_ > seen; }, 2min) || failed_)
    throw std::runtime_error("the traffic has stopped");
}

Json Ctl(const Registry& registry, std::vector<std::string> arguments) {
  arguments.emplace_back("--json");
  const ProcessOutput output = registry.Ansctl(arguments);
  if (output.exit_code != 0) throw std::runtime_error(Join(arguments, " ") + ": " + output.err);
  return Must(ParseJson(output.out));
}

std::string CtlError(const Registry& registry, const std::vector<std::string>& arguments) {
  const ProcessOutput output = registry.Ansctl(arguments);
  return output.exit_code == 0 ? "it succeeded" : output.err;
}

void Cluster::SetUp() {
  const std::string database = Testnet::Shared().NewDatabase();
  std::string shared = Must(ReadFile(environment["ANS_CONFIG"]));
  shared = Replaced(shared, environment["ANS_DATABASE_URL"], database);
  shared = Replaced(shared, public_url, UrlOf(0, "ANS_PUBLIC_URL"));
  shared = Replaced(shared, "key_records_name", "# key_records_name");
  environment["ANS_DATABASE_URL"] = database;
  for (int i = 0; i < kInstances; ++i) {
    configs.at(i) =
        Replaced(Replaced(shared, "address = \"127.0.0.1", "address = \"" + Address(i)),
                 "\"ra-testnet-1\"", fmt::format("\"ra-{0}\"\nstate_dir = \"state-{0}\"", i)) +
        "[ca]\nbundle_soak = \"1s\"\n[lifecycle]\nrenewal_overlap = \"1s\"\n";
  }
  dir.Write("card.json", "{}");
}

Cluster::~Cluster() {
  for (int i = 0; i < std::ssize(processes_); ++i) Signal(i, SIGTERM);
}

bool Cluster::UseToken() {
  if (!std::filesystem::exists(kSoftHsm)) return false;
  environment["SOFTHSM2_CONF"] = NewToken(token_dir, "open-sesame");
  for (std::string& config : configs)
    config +=
        fmt::format("[keys.pkcs11]\nmodule = '{}'\ntoken = 'ans'\npin = 'open-sesame'\n", kSoftHsm);
  return true;
}

void Cluster::Launch() {
  for (int i = 0; i < kInstances; ++i) Must(WriteFileAtomically(FileOf(i, "toml"), configs.at(i)));
  const ProcessOutput made = Must(
      RunProcess({.argv = {BinaryDir() / "ansd", "init", "--json", "--config", FileOf(0, "toml")},
                  .environment = environment}));
  if (made.exit_code != 0) throw std::runtime_error(made.err);
  environment["ANS_ADMIN_KEY"] = admin.key = Must(ParseJson(made.out))["admin_key"];
  for (int i = 0; i < kInstances; ++i) {
    processes_.push_back(std::async(
        std::launch::async, RunProcess,
        Command{
            .argv = {"sh", "-c", R"(echo $$ >"$2" && exec "$0" serve --config "$1" >"$3" 2>&1)",
                     BinaryDir() / "ansd", FileOf(i, "toml"), FileOf(i, "pid"), FileOf(i, "log")},
            .environment = environment,
            .timeout = 10min}));
  }
  for (int i = 0; i < kInstances; ++i) {
    if (!Eventually([&] { return Log(i).contains(R"("message":"ready")"); }))
      throw std::runtime_error("ansd did not start: " + Log(i));
  }
  environment["ANS_URL"] = api_url = UrlOf(0);
  environment["ANS_PUBLIC_URL"] = public_url = UrlOf(0, "ANS_PUBLIC_URL");
  Ok(admin, "POST", "/admin/providers",
     {{"provider_id", provider.id}, {"name", "Platform"}, {"organization", "approved"}});
  Ok(admin, "POST", "/admin/grants", {{"subtree", "knot.test"}, {"provider_id", provider.id}});
  environment["ANS_API_KEY"] = provider.key =
      Ok(admin, "POST", "/admin/api-keys", {{"provider_id", provider.id}})["api_key"];
}

void Cluster::Edit(int instance, const std::string& from, const std::string& to) {
  configs.at(instance) = Replaced(configs.at(instance), from, to);
  Must(WriteFileAtomically(FileOf(instance, "toml"), configs.at(instance)));
}

std::string Cluster::Reload(int instance) {
  const std::size_t start = Log(instance).size();
  Signal(instance, SIGHUP);
  std::string verdict;
  Eventually([&] {
    for (const std::string& line : Split(Log(instance).substr(start), '\n')) {
      if (line.contains("configuration re")) verdict = line;
    }
    return !verdict.empty();
  });
  return verdict;
}

std::string Cluster::Address(int instance) { return fmt::format("127.0.0.{}", instance + 2); }

std::string Cluster::UrlOf(int instance, const std::string& variable) const {
  const std::string& url = environment.at(variable);
  return "http://" + Address(instance) + url.substr(url.rfind(':'));
}

std::string Cluster::Log(int instance) const {
  return ReadFile(FileOf(instance, "log")).value_or("");
}

std::filesystem::path Cluster::Enroll(int instance) const {
  const std::string host = UniqueLabel() + ".knot.test";
  Ctl(*this,
      {"register", "--url", UrlOf(instance), "--fqdn", host, "--capability", "support", "--version",
       "1.0.0", "--card", dir.path() / "card.json", "--out", dir.path() / host});
  return dir.path() / host;
}

std::string Cluster::FileOf(int instance, const std::string& extension) const {
  return dir.path() / fmt::format("ansd-{}.{}", instance, extension);
}

void Cluster::Signal(int instance, int signal) const {
  const auto pid = ParseInt(Trim(ReadFile(FileOf(instance, "pid")).value_or("")));
  const bool running = processes_.at(instance).wait_for(0s) == std::future_status::timeout;
  if (pid && running) kill(static_cast<pid_t>(*pid), signal);
}

}  // namespace ans::test
