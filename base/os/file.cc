#include "base/os/file.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <system_error>

#include "base/async/fiber.h"
#include "base/os/access.h"
#include "base/random.h"
#include "base/text/encoding.h"

namespace ans {
namespace {

namespace fs = std::filesystem;

Status WriteDurably(const Descriptor& file, std::string_view content, const fs::path& name) {
  while (!content.empty()) {
    const ssize_t written = write(file.get(), content.data(), content.size());
    if (written < 0 && errno != EINTR) return SystemFailure("cannot write " + name.string());
    content.remove_prefix(std::max<ssize_t>(written, 0));
  }
  if (fsync(file.get()) != 0) return SystemFailure("cannot write " + name.string());
  return {};
}

}  // namespace

Descriptor::~Descriptor() {
  if (fd_ >= 0) close(fd_);
}

Failure SystemFailure(std::string_view what) {
  const int cause = errno;
  return Unavailable(fmt::format("{}: {}", what, std::generic_category().message(cause)));
}

Result<std::string> ReadFile(const fs::path& path) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (file.get() < 0 && errno == ENOENT) return NotFound(path.string() + ": no such file");
  if (file.get() < 0) return SystemFailure("cannot read " + path.string());
  std::string content;
  std::array<char, 16384> buffer{};
  while (true) {
    const ssize_t length = read(file.get(), buffer.data(), buffer.size());
    if (length == 0) return content;
    if (length < 0 && errno != EINTR) return SystemFailure("cannot read " + path.string());
    content.append(buffer.data(), std::max<ssize_t>(length, 0));
  }
}

Result<std::string> ReadTextFile(const fs::path& path) {
  return In(path.string(), DecodeText(ANS_TRY(ReadFile(path))));
}

Result<std::optional<std::string>> ReadTextFileIfThere(const fs::path& path) {
  Result<std::string> text = ReadTextFile(path);
  if (!text && text.error().kind == ErrorKind::kNotFound) return std::nullopt;
  return ANS_TRY(std::move(text));
}

Status WriteFileAtomically(const fs::path& path, std::string_view content, fs::perms permissions) {
  return WriteFileLike({}, path, content, permissions);
}

Status WriteFileLike(const fs::path& model, const fs::path& path, std::string_view content,
                     fs::perms permissions) {
  const fs::path folder = path.has_parent_path() ? path.parent_path() : ".";
  const fs::path draft = folder / ("." + path.filename().string() + "." + Hex(RandomBytes(6)));
  const Descriptor file(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (file.get() < 0) return SystemFailure("cannot write " + path.string());

  Status status = WriteDurably(file, content, path);
  const bool modelled = access(model.c_str(), F_OK) == 0;
  if (status && modelled) status = CopyAccess(model, file);
  if (status && ((!modelled && fchmod(file.get(), static_cast<mode_t>(permissions)) != 0) ||
                 rename(draft.c_str(), path.c_str()) != 0)) {
    status = SystemFailure("cannot replace " + path.string());
  }
  if (!status) {
    unlink(draft.c_str());
    return status;
  }
  return SyncFolder(folder);
}

Status SyncFolder(const fs::path& folder) {
  return WriteDurably(Descriptor(open(folder.c_str(), O_RDONLY | O_CLOEXEC)), "", folder);
}

Result<Descriptor> LockFile(const fs::path& path, std::chrono::microseconds timeout) {
  Descriptor file(open(path.c_str(), O_RDONLY | O_CREAT | O_CLOEXEC, 0644));
  if (file.get() < 0) return SystemFailure("cannot open " + path.string());
  // flock cannot be waited for without holding a thread.
  for (Duration pause = 1ms; flock(file.get(), LOCK_EX | LOCK_NB) != 0;
       pause = std::min<Duration>(2 * pause, 20ms)) {
    if (errno != EWOULDBLOCK) return SystemFailure("cannot lock " + path.string());
    timeout -= pause;
    if (timeout < 0s || !async::Sleep(pause)) {
      return Unavailable(path.string() + " is locked by someone else");
    }
  }
  return file;
}

}  // namespace ans
