#include "base/os/process.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <spawn.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <sys/resource.h>
#include <algorithm>
#include <array>
#include <csignal>

#include "base/async/fiber.h"
#include "base/os/file.h"

namespace ans {
namespace {

constexpr std::size_t kMaxOutput = std::size_t{16} << 20;

struct Pipe {
  Descriptor reader;
  Descriptor writer;
};

Result<Pipe> NewPipe() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemFailure("cannot make a pipe");
  fcntl(ends[0], F_SETFL, O_NONBLOCK);
  return Pipe{Descriptor(ends[0]), Descriptor(ends[1])};
}

// Takes one pipeful at most, so that a chatty child cannot outlast its timeout.
void Drain(const Pipe& pipe, std::string& kept) {
  std::string buffer(fcntl(pipe.reader.get(), F_GETPIPE_SZ), '\0');
  const ssize_t length = read(pipe.reader.get(), buffer.data(), buffer.size());
  if (length > 0) kept.append(buffer, 0, std::min<std::size_t>(length, kMaxOutput - kept.size()));
}

std::vector<std::string> EnvironmentOf(const Command& command) {
  std::vector<std::string> lines;
  for (char** line = environ; command.inherit_environment && *line != nullptr; ++line) {
    const std::string text = *line;
    if (!command.environment.contains(text.substr(0, text.find('=')))) lines.push_back(text);
  }
  for (const auto& [name, value] : command.environment) {
    lines.push_back(fmt::format("{}={}", name, value));
  }
  return lines;
}

std::vector<char*> Pointers(std::vector<std::string>& strings) {
  std::vector<char*> pointers(strings.size() + 1, nullptr);
  std::ranges::transform(strings, pointers.begin(), [](std::string& text) { return text.data(); });
  return pointers;
}

// The child leads a process group, so that a timeout also ends what it started.
Result<pid_t> Spawn(const Command& command, const std::array<int, 3>& standard_files) {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  for (int fd = 0; fd < 3; ++fd)
    posix_spawn_file_actions_adddup2(&actions, standard_files.at(fd), fd);
  posix_spawn_file_actions_addclosefrom_np(&actions, 3);

  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigaddset(&signals, SIGPIPE);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);

  std::vector<std::string> arguments = command.argv;
  std::vector<std::string> environment = EnvironmentOf(command);
  pid_t pid = 0;
  const int error = posix_spawnp(&pid, arguments[0].c_str(), &actions, &attributes,
                                 Pointers(arguments).data(), Pointers(environment).data());
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (error == 0) return pid;
  errno = error;
  return SystemFailure("cannot run " + arguments[0]);
}

}  // namespace

Result<ProcessOutput> RunProcess(const Command& command) {
  if (command.argv.empty()) return Invalid("the command is empty");
  // Input comes from a file, so a child that never reads it cannot block us.
  const Descriptor input(memfd_create("input", MFD_CLOEXEC));
  if (pwrite(input.get(), command.input.data(), command.input.size(), 0) !=
      std::ssize(command.input)) {
    return SystemFailure("cannot store the input of " + command.argv[0]);
  }
  // Our copies of the writing ends stay open, so only data ever makes a pipe ready.
  const Pipe out = ANS_TRY(NewPipe());
  const Pipe err = ANS_TRY(NewPipe());
  const pid_t pid = ANS_TRY(Spawn(command, {input.get(), out.writer.get(), err.writer.get()}));

  const Descriptor exited(static_cast<int>(syscall(SYS_pidfd_open, pid, 0)));
  const Descriptor any(epoll_create1(EPOLL_CLOEXEC));
  for (const int fd : {out.reader.get(), err.reader.get(), exited.get()}) {
    epoll_event readable{.events = EPOLLIN};
    epoll_ctl(any.get(), EPOLL_CTL_ADD, fd, &readable);
  }

  ProcessOutput output;
  const auto deadline = std::chrono::steady_clock::now() + command.timeout;
  int status = 0;
  for (bool running = true; running;) {
    const auto left = std::chrono::ceil<Duration>(deadline - std::chrono::steady_clock::now());
    const bool in_time = left > 0s && async::WaitReady(any.get(), async::Io::kRead, left);
    running = waitpid(pid, &status, WNOHANG) == 0;
    if (running && !in_time) {
      kill(-pid, SIGKILL);
      waitpid(pid, nullptr, 0);
      return Unavailable(fmt::format("{} did not finish within {}", command.argv[0],
                                     FormatDuration(command.timeout)));
    }
    Drain(out, output.out);
    Drain(err, output.err);
  }
  output.exit_code = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  return output;
}

void AllowMoreFiles() {
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
}

}  // namespace ans
