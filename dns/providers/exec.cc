#include <fmt/format.h>
#include <sysexits.h>

#include <cstdlib>
#include <nlohmann/json.hpp>

#include "base/json/json.h"
#include "base/os/process.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "dns/providers/provider.h"

namespace ans::dns {
namespace {

Json ToJson(const std::vector<Record>& records) {
  Json list = Json::array();
  for (const auto& record : records) {
    list.push_back({{"name", record.name.text()},
                    {"type", TypeName(record.type)},
                    {"ttl", record.ttl},
                    {"value", record.value},
                    {"data", ZoneData(record)}});
  }
  return list;
}

class Exec : public Provider {
 public:
  Exec(const Name& zone, ExecOptions options, const Authority& authority)
      : Provider(zone), options_(std::move(options)), authority_(authority) {}

  Result<std::vector<Record>> Sets(const std::vector<Record>& records) override {
    return authority_.Sets(records);
  }

 private:
  Status Write(const ChangeSet& changes) override {
    const Json input = {{"version", 1},
                        {"zone", zone().text()},
                        {"remove", ToJson(changes.remove)},
                        {"add", ToJson(changes.add)}};
    // Our own environment may hold the registry's secrets.
    const auto output = RunProcess({.argv = options_.command,
                                    .input = DumpJson(input) + "\n",
                                    .environment = options_.environment,
                                    .inherit_environment = false,
                                    .timeout = options_.timeout});
    if (!output) return Unavailable(output.error().message);
    if (output->exit_code == EX_OK) return {};
    // A failure's message reaches the registry's callers; the program's words may not be for them.
    log::Warn("the DNS program failed",
              {{"zone", zone().text()}, {"stderr", Printable(Truncate(Trim(output->err), 2000))}});
    const std::string message = fmt::format("the DNS program exited with {}", output->exit_code);
    if (output->exit_code == EX_DATAERR) return Conflict(message + ", refusing a record");
    return output->exit_code == EX_TEMPFAIL ? Unavailable(message) : Failed(message);
  }

  ExecOptions options_;
  const Authority& authority_;
};

}  // namespace

Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const ExecOptions& options,
                                               const Authority& authority) {
  if (options.command.empty() || options.command.front().empty()) {
    return Invalid("command: give the program, and any arguments");
  }
  ExecOptions checked = options;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing changes the environment
  if (const char* path = std::getenv("PATH")) checked.environment.emplace("PATH", path);
  return std::make_unique<Exec>(zone, std::move(checked), authority);
}

}  // namespace ans::dns
