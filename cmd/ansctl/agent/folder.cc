#include "cmd/ansctl/agent/folder.h"

#include <sys/stat.h>
#include <unistd.h>

#include <fcntl.h>
#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <tuple>

#include "base/clock.h"
#include "base/digest.h"
#include "base/json/fields.h"
#include "base/os/access.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "dns/agent_records.h"

namespace ans::cmd {
namespace {

namespace fs = std::filesystem;

constexpr const char* kCurrent = ".current";
constexpr const char* kPending = ".pending.json";
constexpr const char* kLock = ".lock";
constexpr const char* kMark = ".changed";
constexpr std::string_view kGeneration = ".files-";
constexpr std::array kAgentFiles{kIdentityKeyFile, kIdentityChainFile, kServerKeyFile,
                                 kServerChainFile, kRegistrationFile};

Result<Json> ReadJsonFile(const fs::path& path) {
  return In(path.string(), ParseJson(ANS_TRY(ReadTextFile(path)), 1024));
}

}  // namespace

std::string CardUrlIn(const Json& registration) {
  if (registration.contains("agent_card_url")) return registration["agent_card_url"];
  // Release 0.1.0 wrote it only as the value of a record.
  for (const Json& record : registration.value("dns_records", Json::array())) {
    const auto pointer = dns::AnsPointer::Parse(record.value("value", ""));
    if (pointer && pointer->protocol.empty()) return pointer->url;
  }
  return "";
}

Status AgentFolder::Lock() {
  std::error_code error;
  fs::create_directories(path_, error);
  if (error) return Invalid("cannot make " + path_.string() + ": " + error.message());
  const bool first = !Has(kLock);
  lock_ = ANS_TRY(LockFile(path_ / kLock, 1s));
  if (first) {
    fchmod(lock_.get(), 0644);  // whatever the umask, since another user may renew next
    GiveToOwner(kLock);
  }
  return {};
}

// What root leaves here must not keep the folder's owner from going on.
void AgentFolder::GiveToOwner(const char* name) const {
  struct stat folder{};
  if (geteuid() != 0 || stat(path_.c_str(), &folder) != 0) return;
  std::ignore = lchown((path_ / name).c_str(), folder.st_uid, folder.st_gid);
}

bool AgentFolder::Has(const std::string& name) const {
  return access((path_ / name).c_str(), F_OK) == 0;
}

Result<Json> AgentFolder::Registration() const { return ReadJsonFile(path_ / kRegistrationFile); }

Result<std::string> AgentFolder::RegistrationId() const {
  const Json registration = ANS_TRY(Registration());
  return In(kRegistrationFile,
            ANS_TRY(Fields::Of(registration, kRegistrationFile)).String("registration_id"));
}

Result<certs::PrivateKey> AgentFolder::Key(const std::string& name) const {
  return In((path_ / name).string(), certs::PrivateKey::Parse(ANS_TRY(ReadFile(path_ / name))));
}

Status AgentFolder::Write(std::map<std::string, std::string> files) const {
  std::map<std::string, std::string> old;
  bool linked = true;
  for (const char* name : kAgentFiles) {
    if (!Has(name)) continue;
    old[name] = ANS_TRY(ReadFile(path_ / name));
    linked = linked && fs::is_symlink(path_ / name) && fs::is_symlink(path_ / kCurrent);
  }
  // A copy of the folder may hold plain files. They first become links to their own content.
  if (!linked) ANS_TRY(Publish(old));
  const bool changes = std::ranges::any_of(files, [&](const auto& file) {
    return file.first != kRegistrationFile &&
           (!old.contains(file.first) || old.at(file.first) != file.second);
  });
  if (changes && mark_changes_) ANS_TRY(WriteFileAtomically(path_ / kMark, ""));
  files.merge(old);
  return Publish(files);
}

Status AgentFolder::CheckAccessCanBeKept() const {
  std::map<std::string, std::string> blanks;
  for (const char* name : kAgentFiles) {
    if (Has(name)) blanks[name] = "";
  }
  std::error_code ignored;
  fs::remove_all(path_ / ANS_TRY(NewGeneration(blanks)), ignored);
  return {};
}

std::string AgentFolder::Digest() const {
  std::string digests;
  for (const std::string_view name : kAgentFiles) {
    if (name != kRegistrationFile) digests += Sha256(ReadFile(path_ / name).value_or(""));
  }
  return Sha256(digests);
}

bool AgentFolder::Marked() const { return Has(kMark); }
void AgentFolder::ClearMark() const { unlink((path_ / kMark).c_str()); }

Result<std::string> AgentFolder::NewGeneration(
    const std::map<std::string, std::string>& files) const {
  std::string generation = std::string(kGeneration) + Hex(RandomBytes(4));
  const fs::path folder = path_ / generation;
  if (mkdir(folder.c_str(), 0700) != 0) return SystemFailure("cannot write in " + path_.string());
  const auto fill = [&]() -> Status {
    const Descriptor handle(open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    for (const auto& [name, content] : files) {
      const bool key = name.ends_with(".key");
      // A file that is new here is for whoever reads the others of its kind.
      const std::string model = Has(name) ? name : key ? kIdentityKeyFile : kIdentityChainFile;
      ANS_TRY(
          WriteFileLike(path_ / model, folder / name, content, key ? kPrivateFile : kPublicFile));
    }
    if (fs::is_symlink(path_ / kCurrent) && Has(kCurrent)) {
      return CopyAccess(path_ / kCurrent, handle);
    }
    // The files and the folder above say who may read, so no umask may add a say of its own.
    GiveToOwner(generation.c_str());
    return fchmod(handle.get(), 0755) == 0 ? Status()
                                           : SystemFailure("cannot open up " + generation);
  };
  const Status filled = fill();
  if (filled) return generation;
  std::error_code ignored;
  fs::remove_all(folder, ignored);
  return Failure(filled.error());
}

Status AgentFolder::Publish(const std::map<std::string, std::string>& files) const {
  const std::string generation = ANS_TRY(NewGeneration(files));
  std::error_code ignored;
  if (!fs::is_symlink(path_ / kCurrent)) fs::remove_all(path_ / kCurrent, ignored);
  ANS_TRY(Link(kCurrent, generation));
  for (const auto& [name, content] : files) ANS_TRY(Link(name, fs::path(kCurrent) / name));
  // The links must be on the disk before the files that they replace leave it.
  ANS_TRY(SyncFolder(path_));
  for (const auto& entry : fs::directory_iterator(path_)) {
    const std::string name = entry.path().filename();
    if (name.starts_with(kGeneration) && name != generation) fs::remove_all(entry, ignored);
  }
  return {};
}

Status AgentFolder::Link(const std::string& name, const fs::path& target) const {
  const fs::path draft = path_ / ".link";
  unlink(draft.c_str());
  if (symlink(target.c_str(), draft.c_str()) != 0 ||
      rename(draft.c_str(), (path_ / name).c_str()) != 0) {
    return SystemFailure("cannot write " + (path_ / name).string());
  }
  return {};
}

Result<Json> AgentFolder::Pending() const {
  return Has(kPending) ? ReadJsonFile(path_ / kPending) : Json();
}

Status AgentFolder::SavePending(const Json& pending) const {
  ANS_TRY(WriteFileAtomically(path_ / kPending, DumpJson(pending), kPrivateFile));
  GiveToOwner(kPending);
  return {};
}

void AgentFolder::DropPending() const { unlink((path_ / kPending).c_str()); }

}  // namespace ans::cmd
