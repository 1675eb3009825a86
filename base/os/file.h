#pragma once
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "base/result.h"

namespace ans {

// Owns a file descriptor; -1 is none.
class Descriptor {
 public:
  explicit Descriptor(int fd = -1) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor();
  [[nodiscard]] int get() const { return fd_; }

 private:
  int fd_;
};

// "<what>: <the text of errno>", as kUnavailable.
Failure SystemFailure(std::string_view what);

// Errors name the path. A missing file is kNotFound.
Result<std::string> ReadFile(const std::filesystem::path& path);
// ReadFile, then DecodeText.
Result<std::string> ReadTextFile(const std::filesystem::path& path);
// The same, but a missing file is nullopt.
Result<std::optional<std::string>> ReadTextFileIfThere(const std::filesystem::path& path);

inline constexpr auto kPrivateFile = static_cast<std::filesystem::perms>(0600);
inline constexpr auto kPublicFile = static_cast<std::filesystem::perms>(0644);

// Replaces the file whole and durably: after a crash it holds the old content or the new.
Status WriteFileAtomically(const std::filesystem::path& path, std::string_view content,
                           std::filesystem::perms permissions = kPublicFile);

// The same, but whoever may use the file `model` may use this one, as CopyAccess has it. `model`
// may be `path` itself. If it does not exist, `permissions` count.
Status WriteFileLike(const std::filesystem::path& model, const std::filesystem::path& path,
                     std::string_view content, std::filesystem::perms permissions = kPublicFile);

// Makes the renames and links in a folder durable.
Status SyncFolder(const std::filesystem::path& folder);

// Creates `path` if need be and locks it against other threads and processes until the
// descriptor closes. Waits as described in base/async/fiber.h.
Result<Descriptor> LockFile(const std::filesystem::path& path, std::chrono::microseconds timeout);

}  // namespace ans
