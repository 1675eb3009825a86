#include "cmd/ansctl/agent/folder.h"

#include <sys/stat.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "base/clock.h"
#include "base/json/fields.h"
#include "base/random.h"
#include "base/text/encoding.h"

namespace ans::cmd {
namespace {

namespace fs = std::filesystem;

constexpr const char* kCurrent = ".current";
constexpr const char* kPending = ".pending.json";
constexpr std::string_view kGeneration = ".files-";

Result<Json> ReadJsonFile(const fs::path& path) {
  return In(path.string(), ParseJson(ANS_TRY(ReadTextFile(path)), 1024));
}

}  // namespace

Status AgentFolder::Lock() {
  std::error_code error;
  fs::create_directories(path_, error);
  if (error) return Invalid("cannot make " + path_.string() + ": " + error.message());
  lock_ = ANS_TRY(LockFile(path_ / ".lock", 1s));
  return {};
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
  for (const char* name : {kIdentityKeyFile, kIdentityChainFile, kServerKeyFile, kServerChainFile,
                           kRegistrationFile}) {
    if (!Has(name)) continue;
    old[name] = ANS_TRY(ReadFile(path_ / name));
    linked = linked && fs::is_symlink(path_ / name) && fs::is_symlink(path_ / kCurrent);
  }
  // A copy of the folder may hold plain files. They first become links to their own content.
  if (!linked) ANS_TRY(Publish(old));
  files.merge(old);
  return Publish(files);
}

Status AgentFolder::Publish(const std::map<std::string, std::string>& files) const {
  const std::string generation = std::string(kGeneration) + Hex(RandomBytes(4));
  if (mkdir((path_ / generation).c_str(), 0755) != 0)
    return SystemFailure("cannot write in " + path_.string());
  for (const auto& [name, content] : files) {
    const fs::path path = path_ / generation / name;
    struct stat before{};
    // A server that runs as another user keeps whatever access its owner gave it.
    const bool existed = stat((path_ / name).c_str(), &before) == 0;
    const fs::perms fresh = name.ends_with(".key") ? kPrivateFile : kPublicFile;
    ANS_TRY(WriteFileAtomically(path, content,
                                existed ? static_cast<fs::perms>(before.st_mode & 0777) : fresh));
    if (existed && chown(path.c_str(), before.st_uid, before.st_gid) != 0 && errno != EPERM) {
      return SystemFailure("cannot keep the owner of " + name);
    }
  }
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
  return WriteFileAtomically(path_ / kPending, DumpJson(pending), kPrivateFile);
}

void AgentFolder::DropPending() const { unlink((path_ / kPending).c_str()); }

}  // namespace ans::cmd
