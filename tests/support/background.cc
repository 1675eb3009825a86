#include "tests/support/background.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>

#include <algorithm>
#include <mutex>

#include "base/http/socket.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"

namespace ans::test {
namespace {

// Keeps other tests, in any process, from choosing the port before its server has started. The name
// of an abstract socket is taken for as long as this process lives.
bool Reserve(int port) {
  static std::mutex mutex;
  static std::vector<Descriptor> reserved;
  Descriptor name(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sockaddr_un address{.sun_family = AF_UNIX};
  fmt::format_to(&address.sun_path[1], "ans-test-port-{}", port);
  if (bind(name.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    if (errno == EADDRINUSE) return false;
    throw std::runtime_error("cannot reserve a port");
  }
  const std::lock_guard lock(mutex);
  reserved.push_back(std::move(name));
  return true;
}

}  // namespace

Background::Background(std::vector<std::string> argv, std::filesystem::path log)
    : argv_(std::move(argv)), log_(std::move(log)) {
  argv_.insert(argv_.begin(), {"setpriv", "--pdeathsig=KILL"});
}

bool Background::Start() {
  if (Running()) return false;
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, 1, log_.c_str(), O_WRONLY | O_CREAT | O_APPEND, 0600);
  posix_spawn_file_actions_adddup2(&files, 1, 2);
  posix_spawn_file_actions_addclosefrom_np(&files, 3);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
  std::vector<char*> words(argv_.size() + 1);
  std::ranges::transform(argv_, words.begin(), [](std::string& word) { return word.data(); });
  const int error = posix_spawnp(&pid_, words[0], &files, &attributes, words.data(), environ);
  posix_spawn_file_actions_destroy(&files);
  posix_spawnattr_destroy(&attributes);
  if (error != 0) throw std::runtime_error("cannot start " + Join(argv_, " "));
  frozen_ = false;
  return true;
}

void Background::Kill() {
  Signal(SIGKILL);
  if (pid_ != 0) waitpid(std::exchange(pid_, 0), nullptr, 0);
}

void Background::Signal(int signal) {
  if (Running()) kill(-pid_, signal);
}

bool Background::Running() {
  for (int status = 0; pid_ != 0 && waitpid(pid_, &status, WNOHANG | WUNTRACED | WCONTINUED) > 0;) {
    frozen_ = WIFSTOPPED(status);
    if (WIFEXITED(status) || WIFSIGNALED(status)) pid_ = 0;
    if (WIFSIGNALED(status) && WTERMSIG(status) != SIGKILL) {
      ADD_FAILURE() << log_.stem() << " died of signal " << WTERMSIG(status);
    }
  }
  return pid_ != 0;
}

bool Background::Frozen() { return Running() && frozen_; }

double Background::PeakMegabytes() const {
  const std::string status = Must(ReadFile(fmt::format("/proc/{}/status", pid_)));
  return std::stod(status.substr(status.find("VmHWM:") + 6)) / 1024;
}

int FreePort() {
  while (true) {
    const std::string random = RandomBytes(2);
    const int port =
        2000 +
        (static_cast<unsigned char>(random[0]) << 8 | static_cast<unsigned char>(random[1])) % 8000;
    if (Reserve(port) && http::ListenOn("127.0.0.1", port)) return port;
  }
}

}  // namespace ans::test
