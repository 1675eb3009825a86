#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <mutex>
#include <tuple>

#include "base/async/fiber.h"
#include "base/os/file.h"
#include "base/os/process.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/providers/provider.h"
#include "dns/providers/zone_text.h"

namespace ans::dns {
namespace {

namespace fs = std::filesystem;
using FileStatus = struct stat;

Result<FileStatus> StatusOf(const fs::path& path) {
  FileStatus status{};
  if (stat(path.c_str(), &status) != 0) return SystemFailure("cannot read " + path.string());
  return status;
}

auto VersionOf(const FileStatus& file) {
  return std::tuple(file.st_ino, file.st_size, file.st_ctim.tv_sec, file.st_ctim.tv_nsec);
}

// DNS servers read bytes, so a comment in some 8-bit encoding is no fault, and is kept as it is.
Result<std::string> Decode(std::string bytes) {
  auto text = DecodeText(bytes);
  if (!text && !bytes.contains('\0')) return bytes;
  return text;
}

class ZoneFile : public Provider {
 public:
  ZoneFile(const Name& zone, ZoneFileOptions options)
      : Provider(zone), options_(std::move(options)) {}

  Result<std::vector<Record>> Held(const std::vector<Record>& records) override {
    const auto file = ANS_TRY(Load(/*trust_timestamps=*/true));
    std::vector<Record> held = records;
    std::erase_if(held, [&](const Record& record) { return !file->Holds(record); });
    return held;
  }

  // A file that cannot be used is for the operator to mend, so that failure is transient.
  Result<std::shared_ptr<const ZoneText>> Load(bool trust_timestamps) {
    const std::lock_guard turn(loading_);
    const FileStatus status = ANS_TRY(StatusOf(options_.path));
    if (cached_ && trust_timestamps && VersionOf(status) == VersionOf(cached_status_)) {
      return cached_;
    }
    if (const Status read = Read(); !read) {
      return Unavailable(options_.path.string() + ": " + read.error().message);
    }
    cached_status_ = status;
    return cached_;
  }

 private:
  Status Read() {
    std::string bytes = ANS_TRY(ReadFile(options_.path));
    if (cached_ && bytes == cached_->text()) return {};
    std::string text = ANS_TRY(Decode(std::move(bytes)));
    cached_ = std::make_shared<const ZoneText>(
        ANS_TRY(ZoneText::Parse(zone(), std::move(text), cached_.get())));
    return {};
  }

  Status Write(const ChangeSet& changes) override {
    std::error_code error;
    const fs::path path = fs::canonical(options_.path, error);  // a symbolic link stays one
    if (error) return Unavailable(options_.path.string() + ": " + error.message());
    const Descriptor lock = ANS_TRY(LockFile(path.string() + ".lock", options_.timeout));
    const auto file = ANS_TRY(Load(/*trust_timestamps=*/false));
    if (auto text = ANS_TRY(file->Edit(changes))) {
      ANS_TRY(Replace(path, ANS_TRY(ZoneText::Parse(zone(), *std::move(text), file.get()))));
    }
    // Even if nothing changed: an earlier attempt may have ended between the swap and the reload.
    return Reload();
  }

  Status Replace(const fs::path& path, ZoneText file) {
    const FileStatus old = ANS_TRY(StatusOf(path));
    ANS_TRY(WriteFileAtomically(path, file.text(),
                                static_cast<fs::perms>(old.st_mode) & fs::perms::all));
    // The server may be reading it by owner or group. Only root can keep another's ownership.
    if (chown(path.c_str(), old.st_uid, old.st_gid) != 0 &&
        chown(path.c_str(), static_cast<uid_t>(-1), old.st_gid) != 0) {
      log::Warn("the zone file could not keep its group", {{"path", path.string()}});
    }
    const std::lock_guard turn(loading_);
    cached_status_ = ANS_TRY(StatusOf(path));
    cached_ = std::make_shared<const ZoneText>(std::move(file));
    return {};
  }

  [[nodiscard]] Status Reload() const {
    if (options_.reload_command.empty()) return {};
    const auto output = RunProcess({.argv = options_.reload_command, .timeout = options_.timeout});
    if (!output) return Unavailable("the reload command failed: " + output.error().message);
    if (output->exit_code == 0) return {};
    // A failure's message reaches the registry's callers; the command's words may not be for them.
    log::Warn("the reload command failed",
              {{"zone", zone().text()},
               {"output", Printable(Truncate(Trim(output->err + output->out), 2000))}});
    return Unavailable(fmt::format("the reload command exited with {}", output->exit_code));
  }

  ZoneFileOptions options_;
  async::Semaphore loading_{1};  // guards the two below
  std::shared_ptr<const ZoneText> cached_;
  FileStatus cached_status_{};
};

}  // namespace

Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const ZoneFileOptions& options) {
  auto provider = std::make_unique<ZoneFile>(zone, options);
  if (const auto status = StatusOf(options.path); !status) return Invalid(status.error().message);
  // A slip in one zone's file must not keep the whole registry from starting.
  if (const auto file = provider->Load(/*trust_timestamps=*/false); !file) {
    log::Warn("a zone file cannot be used", {{"error", file.error().message}});
  }
  return provider;
}

}  // namespace ans::dns
