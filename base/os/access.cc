#include "base/os/access.h"

#include <fmt/format.h>
#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>

#include "base/text/strings.h"

namespace ans {
namespace {

constexpr const char* kAccessList = "system.posix_acl_access";

Status CopyOwners(const std::string& name, const struct stat& model, int fd) {
  if (fchown(fd, model.st_uid, model.st_gid) == 0) return {};
  const mode_t needed = S_ISDIR(model.st_mode) ? S_IXOTH : S_IROTH;
  const auto needs_it = [&](unsigned shift) {
    return (model.st_mode >> shift & needed) != 0 && (model.st_mode & needed) == 0;
  };
  const bool group_lost = fchown(fd, static_cast<uid_t>(-1), model.st_gid) != 0 && needs_it(3);
  const bool owner_lost = model.st_uid != geteuid() && model.st_uid != 0 && needs_it(6);
  if (!group_lost && !owner_lost) return {};
  return Forbidden(fmt::format(
      "{} belongs to user {} and group {}, who would lose access to its replacement. Run this as "
      "root, or as that user while in that group",
      name, model.st_uid, model.st_gid));
}

Status CopyAttributes(const std::string& name, int fd) {
  fremovexattr(fd, kAccessList);  // one that it inherited from its folder
  std::string names(XATTR_LIST_MAX, '\0');
  names.resize(std::max<ssize_t>(0, listxattr(name.c_str(), names.data(), names.size())));
  for (const std::string& attribute : Split(names, '\0')) {
    // These two vouch for the old content.
    if (attribute.empty() || attribute == "security.ima" || attribute == "security.evm") continue;
    std::string value(XATTR_SIZE_MAX, '\0');
    const ssize_t size = getxattr(name.c_str(), attribute.c_str(), value.data(), value.size());
    const bool copied = size >= 0 && fsetxattr(fd, attribute.c_str(), value.data(), size, 0) == 0;
    if (!copied && attribute.starts_with("system.")) {
      return SystemFailure("cannot keep the access list of " + name);
    }
  }
  return {};
}

}  // namespace

Status CopyAccess(const std::filesystem::path& model, const Descriptor& file) {
  struct stat before{};
  if (stat(model.c_str(), &before) != 0) return SystemFailure("cannot look at " + model.string());
  ANS_TRY(CopyOwners(model, before, file.get()));
  ANS_TRY(CopyAttributes(model, file.get()));
  if (fchmod(file.get(), before.st_mode & 07777) == 0) return {};
  return SystemFailure("cannot keep the mode of " + model.string());
}

}  // namespace ans
