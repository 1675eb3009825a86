#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <mutex>
#include <tuple>

#include <map>
#include <set>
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

// Changes whenever the file does, or comes into being.
auto VersionOf(const fs::path& path) {
  const FileStatus file = StatusOf(path).value_or(FileStatus{});
  return std::tuple(file.st_ino, file.st_size, file.st_ctim.tv_sec, file.st_ctim.tv_nsec);
}

using Versions = std::map<fs::path, decltype(VersionOf({}))>;

bool Unchanged(const Versions& versions) {
  return std::ranges::all_of(versions,
                             [](const auto& file) { return VersionOf(file.first) == file.second; });
}

Status ReplaceFile(const fs::path& path, std::string_view text) {
  const FileStatus old = ANS_TRY(StatusOf(path));
  ANS_TRY(WriteFileAtomically(path, text, static_cast<fs::perms>(old.st_mode) & fs::perms::all));
  // The server may be reading it by owner or group. Only root can keep another's ownership.
  if (chown(path.c_str(), old.st_uid, old.st_gid) != 0 &&
      chown(path.c_str(), static_cast<uid_t>(-1), old.st_gid) != 0) {
    log::Warn("the zone file could not keep its group", {{"path", path.string()}});
  }
  return {};
}

// A symbolic link stays one.
Result<fs::path> RealPath(const fs::path& path) {
  std::error_code error;
  fs::path real = fs::canonical(path, error);
  if (error) return Unavailable(path.string() + ": " + error.message());
  return real;
}

// DNS servers read bytes, so a comment in some 8-bit encoding is no fault, and is kept as it is.
Result<std::string> Decode(std::string bytes) {
  auto text = DecodeText(bytes);
  if (!text && !bytes.contains('\0')) return bytes;
  return text;
}

class ZoneFile : public Provider {
 public:
  ZoneFile(const Name& zone, ZoneFileOptions options, const Authority* authority)
      : Provider(zone), options_(std::move(options)), authority_(authority) {}

  Result<std::vector<Record>> Sets(const std::vector<Record>& records) override {
    const auto file = ANS_TRY(Load(/*trust_timestamps=*/true));
    std::set<Record> sets;
    for (const Record& record : records) {
      for (Record& value : file->SetOf(record)) sets.insert(std::move(value));
    }
    return std::vector(sets.begin(), sets.end());
  }

  // A file that cannot be used is for the operator to mend, so that failure is transient.
  Result<std::shared_ptr<const ZoneText>> Load(bool trust_timestamps) {
    const std::lock_guard turn(loading_);
    ANS_TRY(StatusOf(options_.path));
    if (cached_ && trust_timestamps && Unchanged(versions_)) return cached_;
    if (const Status read = Read(); !read) {
      return Unavailable(options_.path.string() + ": " + read.error().message);
    }
    return cached_;
  }

 private:
  Status Read() {
    Versions versions = {{options_.path, VersionOf(options_.path)}};
    std::string bytes = ANS_TRY(ReadFile(options_.path));
    const bool alone = versions_.size() == 1;
    if (!cached_ || !alone || bytes != cached_->text()) {
      cached_ = ANS_TRY(Parse(ANS_TRY(Decode(std::move(bytes))), cached_.get(), versions));
    }
    versions_ = std::move(versions);
    return {};
  }

  Result<std::shared_ptr<const ZoneText>> Parse(std::string text, const ZoneText* previous,
                                                Versions& versions) const {
    const auto include = [&](const std::string& name, const ZoneText::File& from) {
      return Included(name, from.path.empty() ? options_.path : fs::path(from.path), versions);
    };
    return std::make_shared<const ZoneText>(
        ANS_TRY(ZoneText::Parse(zone(), std::move(text), previous, include)));
  }

  // Knot and CoreDNS look beside the including file, and BIND in its working directory.
  std::optional<ZoneText::File> Included(const std::string& name, const fs::path& from,
                                         Versions& versions) const {
    const fs::path own = options_.path.parent_path();
    std::vector<fs::path> folders = {from.parent_path(), own, own.parent_path()};
    if (!options_.include_folder.empty()) folders = {options_.include_folder};
    for (const fs::path& folder : folders) {
      const fs::path path = folder / name;
      versions.emplace(path, VersionOf(path));
      auto bytes = ReadFile(path);
      if (!bytes) continue;
      auto text = Decode(*std::move(bytes));
      if (text) return ZoneText::File{path, *std::move(text)};
    }
    return std::nullopt;
  }

  Status Write(const ChangeSet& changes) override {
    const fs::path path = ANS_TRY(RealPath(options_.path));
    const Descriptor lock = ANS_TRY(LockFile(path.string() + ".lock", options_.timeout));
    const auto file = ANS_TRY(Load(/*trust_timestamps=*/false));
    if (file->presigned() && options_.reload_command.empty()) {
      return Unavailable(path.string() + " is signed, and no reload command signs it again");
    }
    if (auto text = ANS_TRY(file->Edit(changes))) {
      if (file->incomplete() && authority_ != nullptr)
        ANS_TRY(CheckNoAliases(*authority_, changes));
      ANS_TRY(Replace(path, *std::move(text), *file));
    }
    // Even if nothing changed: an earlier attempt may have ended before these.
    ANS_TRY(RaiseIncludedSerial(*file));
    return Reload();
  }

  Status Replace(const fs::path& path, std::string text, const ZoneText& old) {
    Versions versions;
    auto file = ANS_TRY(Parse(std::move(text), &old, versions));
    ANS_TRY(ReplaceFile(path, file->text()));
    versions[options_.path] = VersionOf(options_.path);
    const std::lock_guard turn(loading_);
    versions_ = std::move(versions);
    cached_ = std::move(file);
    return {};
  }

  Status RaiseIncludedSerial(const ZoneText& file) {
    const auto soa = file.IncludedSoaRaised();
    if (!soa) return {};
    // Other zones may share that file, so it is read again under a lock of its own.
    const fs::path path = ANS_TRY(RealPath(soa->path));
    const Descriptor lock = ANS_TRY(LockFile(path.string() + ".lock", options_.timeout));
    const auto fresh = ANS_TRY(Load(/*trust_timestamps=*/false))->IncludedSoaRaised();
    if (!fresh || fresh->path != soa->path) return Unavailable("the SOA record has just moved");
    return ReplaceFile(path, fresh->text);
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
  const Authority* authority_;
  async::Semaphore loading_{1};  // guards the two below
  std::shared_ptr<const ZoneText> cached_;
  Versions versions_;  // of the files that it was read from
};

}  // namespace

Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const ZoneFileOptions& options,
                                               const Authority* authority) {
  auto provider = std::make_unique<ZoneFile>(zone, options, authority);
  if (const auto status = StatusOf(options.path); !status) return Invalid(status.error().message);
  // A slip in one zone's file must not keep the whole registry from starting.
  if (const auto file = provider->Load(/*trust_timestamps=*/false); !file) {
    log::Warn("a zone file cannot be used", {{"error", file.error().message}});
  }
  return provider;
}

}  // namespace ans::dns
