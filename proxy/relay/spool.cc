#include "proxy/relay/spool.h"

#include <fcntl.h>
#include <unistd.h>

#include <cstdlib>

namespace ans::proxy {
namespace {

constexpr std::size_t kHeldBytes = std::size_t{32} * 1024;

Result<Descriptor> NamelessFile() {
  const char* folder = secure_getenv("TMPDIR");
  std::string path = std::string(folder != nullptr && *folder != 0 ? folder : "/var/tmp");
  path += "/ans-body-XXXXXX";
  Descriptor file(mkostemp(path.data(), O_CLOEXEC));
  if (file.get() < 0 || unlink(path.c_str()) != 0) return SystemFailure("cannot keep the body");
  return file;
}

}  // namespace

Spool::Spool() { EVP_DigestInit_ex(digest_.get(), EVP_sha256(), nullptr); }

Status Spool::Append(std::string_view content) {
  EVP_DigestUpdate(digest_.get(), content.data(), content.size());
  size_ += content.size();
  held_ += content;
  if (size_ <= kHeldBytes) return {};
  if (file_.get() < 0) file_ = ANS_TRY(NamelessFile());
  while (!held_.empty()) {
    const ssize_t written = write(file_.get(), held_.data(), held_.size());
    if (written <= 0) return SystemFailure("cannot keep the body");
    held_.erase(0, written);
  }
  return {};
}

std::string Spool::Sha256() {
  std::string digest(EVP_MD_get_size(EVP_sha256()), '\0');
  EVP_DigestFinal_ex(digest_.get(), reinterpret_cast<unsigned char*>(digest.data()), nullptr);
  return digest;
}

Status Spool::Take(std::string& out) {
  if (file_.get() >= 0) {
    held_.resize(kHeldBytes);
    const ssize_t count =
        pread(file_.get(), held_.data(), held_.size(), static_cast<off_t>(taken_));
    if (count <= 0) return SystemFailure("cannot read the body back");
    held_.resize(count);
  }
  out += held_;
  taken_ += held_.size();
  return {};
}

}  // namespace ans::proxy
