// ansctl log: checks a registry's log from outside, with no API key.
#include <fmt/format.h>

#include <cstdlib>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/digest.h"
#include "base/http/url.h"
#include "base/text/encoding.h"
#include "cmd/ansctl/api.h"
#include "cmd/ansctl/commands.h"
#include "cmd/cli/output.h"
#include "tlog/audit/audit.h"
#include "tlog/recovery/copy.h"

namespace ans::cmd {
namespace {

namespace fs = std::filesystem;

constexpr std::int64_t kProgressStep = 16384;

Option LogKeyPinOption(const std::string& otherwise) {
  return {.name = "--log-key-pin",
          .value = "FINGERPRINT",
          .help = "A log key to trust, as sha256:HEX. By default, " + otherwise,
          .environment = "ANS_LOG_KEY_PIN",
          .alias = "--pin"};
}

std::vector<Option> WithLogOptions(std::vector<Option> options) {
  options.push_back(
      {"--public-url", "URL", "The registry's public listener", false, "ANS_PUBLIC_URL"});
  options.push_back(LogKeyPinOption("the one seen at first use"));
  options.push_back(
      {"--state", "FILE", "What to remember between runs. By default, below ~/.local/state/ans"});
  options.push_back(CaFileOption());
  return options;
}

Result<fs::path> StateFolder() {
  // NOLINTBEGIN(concurrency-mt-unsafe): nothing changes the environment
  const char* state = std::getenv("XDG_STATE_HOME");
  const char* home = std::getenv("HOME");
  // NOLINTEND(concurrency-mt-unsafe)
  if (state != nullptr && *state == '/') return fs::path(state) / "ans";
  if (home != nullptr && *home != '\0') return fs::path(home) / ".local/state/ans";
  return Invalid("nowhere to keep the log's key: set HOME or give --state");
}

// The log that a command is about, and what is known of it.
struct RemoteLog {
  std::string url;
  std::string pin;
  fs::path state_file;
};

Result<RemoteLog> RemoteLogOf(const Arguments& arguments) {
  RemoteLog target{.url = arguments.Text("--public-url"), .state_file = arguments.Text("--state")};
  if (target.url.empty()) return Invalid("no log: set ANS_PUBLIC_URL or give --public-url");
  while (target.url.ends_with('/')) target.url.pop_back();
  const http::Url url = ANS_TRY(In("--public-url", http::Url::Parse(target.url)));
  if (!arguments.Text("--log-key-pin").empty()) {
    target.pin = ANS_TRY(In("--log-key-pin", ParseDigest(arguments.Text("--log-key-pin"))));
  }
  if (target.state_file.empty()) {
    const std::string name =
        fmt::format("log-{}-{}.json", url.host, Hex(Sha256(target.url)).substr(0, 12));
    target.state_file = ANS_TRY(StateFolder()) / name;
  }
  std::error_code error;
  fs::create_directories(fs::absolute(target.state_file, error).parent_path(), error);
  if (error)
    return Invalid(fmt::format("--state: {}: {}", target.state_file.string(), error.message()));
  if (target.pin.empty() && !fs::exists(target.state_file, error)) {
    PrintProgress("First use: trusting this log's key, and keeping it in " +
                  target.state_file.string());
  }
  return target;
}

void PrintReport(const tlog::AuditReport& report) {
  if (const auto& finding = report.finding) {
    PrintLine(fmt::format("The log FAILED its audit: {} ({})", finding->message, finding->code));
    if (finding->index) PrintLine(fmt::format("first bad index: {}", *finding->index));
  } else {
    PrintLine("The log is sound.");
  }
  const auto print = [](const char* name, const std::optional<tlog::TreeHead>& head) {
    if (head)
      PrintLine(
          fmt::format("{} {} entries, {}", name, head->tree_size, FormatDigest(head->root_hash)));
  };
  print("head:      ", report.head);
  print("saved head:", report.saved_head);
  if (!report.pin.empty()) PrintLine("log key:    " + FormatDigest(report.pin));
}

Result<int> Audit(const Arguments& arguments) {
  const RemoteLog target = ANS_TRY(RemoteLogOf(arguments));
  http::Client client(ANS_TRY(ClientOptionsOf(arguments)));
  const auto progress = [](std::int64_t checked, std::int64_t total) {
    if (checked % kProgressStep == 0)
      PrintProgress(fmt::format("checked {} of {} entries", checked, total));
  };
  const tlog::AuditOptions options{target.url, target.pin, target.state_file, progress};
  const tlog::AuditReport report = ANS_TRY(tlog::Audit(client, options));
  if (arguments.Has("--json")) {
    PrintResult(arguments, report.ToJson());
  } else {
    PrintReport(report);
  }
  return report.finding ? kExitFailed : kExitOk;
}

std::string FeedLine(const Json& item) {
  const auto text = [&](const char* path) {
    const Json value = item.value(Json::json_pointer(path), Json(""));
    return value.is_string() ? value.get<std::string>() : DumpJson(value);
  };
  const bool notice = item.contains("notice");
  return fmt::format("{:>8}  {}  {:<10}  {}", text("/sequence_number"), text("/event_timestamp"),
                     notice ? "notice" : text("/agent_state"),
                     text(notice ? "/notice/kind" : "/ans_name"));
}

Result<int> Tail(const Arguments& arguments) {
  std::optional<std::int64_t> after;
  if (arguments.Has("--from")) {
    const std::int64_t from = ANS_TRY(arguments.Int("--from"));
    if (from < 0) return Invalid("--from: must be a sequence number, 0 or more");
    after = from - 1;
  }
  const RemoteLog target = ANS_TRY(RemoteLogOf(arguments));
  http::Client client(ANS_TRY(ClientOptionsOf(arguments)));
  const tlog::TailOptions options{
      .url = target.url,
      .pin = target.pin,
      .after = after,
      .state_file = target.state_file,
      .follow = !arguments.Has("--no-follow"),
      .on_retry = [](const Error& error) { PrintProgress("trying again: " + error.message); }};
  ANS_TRY(tlog::Tail(client, options, [&](const Json& item) {
    if (arguments.Has("--json")) {
      PrintJsonLine(item);
    } else {
      PrintLine(FeedLine(item));
    }
    return true;
  }));
  return kExitOk;
}

Result<int> Copy(const Arguments& arguments) {
  const std::string url = arguments.Text("--public-url");
  ANS_TRY(In("--public-url", http::Url::Parse(url)));
  const std::string given = arguments.Text("--log-key-pin");
  const std::string pin = given.empty() ? "" : ANS_TRY(In("--log-key-pin", ParseDigest(given)));
  const bool repeat = arguments.Has("--every");
  const Duration pause = repeat ? ANS_TRY(arguments.Period("--every")) : Duration();
  http::Client client(ANS_TRY(ClientOptionsOf(arguments)));
  for (std::string last_error;; async::Sleep(pause)) {
    const auto copied = tlog::CopyLog(client, url, pin, arguments.Text("--out"));
    if (!repeat || (!copied && !copied.error().transient())) {
      const tlog::Checkpoint checkpoint = ANS_TRY(copied);
      return PrintResult(arguments, {{"tree_size", checkpoint.tree_size},
                                     {"root_hash", FormatDigest(checkpoint.root_hash)}});
    }
    const std::string error = copied ? "" : copied.error().message;
    if (!copied && error != last_error) PrintProgress("trying again: " + error);
    last_error = error;
  }
}

}  // namespace

Command LogCommands() {
  return {.name = "log",
          .summary = "Check a registry's transparency log from outside",
          .subcommands = {
              {"audit", "Recompute the whole log, and compare it with the head saved last time",
               "ansctl log audit --public-url https://ans.example.com", WithLogOptions({}), Audit},
              {"tail", "Follow the feed, checking each item. With --json, one item a line",
               "ansctl log tail --from 0 --no-follow",
               WithLogOptions({{"--from", "N",
                                "The first entry to show. By default, it goes on where it stopped"},
                               {"--no-follow", "", "Stop on catching up"}}),
               Tail},
              {"copy",
               "Keep a checked copy of the log in a folder, for `ansd recover`",
               "ansctl log copy --out /backup/log --every 1s",
               {{"--out", "DIR", "The copy. Only what it lacks is fetched", true},
                {"--every", "PERIOD", "Go on copying, this often"},
                {"--public-url", "URL", "The registry's public listener", true, "ANS_PUBLIC_URL"},
                LogKeyPinOption("the copy's own"),
                CaFileOption()},
               Copy},
          }};
}

}  // namespace ans::cmd
