// An LD_PRELOAD library that strikes a program where it meets the outside world, so that the
// product needs no hooks. It is steered by files in the folder $ANS_FAULT_DIR:
//
//   armed   "ACTION PHASE SHARE SEED [TEXT]". ACTION is kill, freeze or fail.
//   struck  a line for each point that was struck: "PHASE | SITE | SIDE". None is struck twice.
//   full    while it exists, no file can grow.
//
// A site is a commit, a write that commits itself, a request to the ACME CA at $ANS_FAULT_ACME, a
// DNS update or a rename. It is named for what it does, so its name is the same in every run,
// whatever the threads' order. One point in SHARE is struck, and only if its line matches TEXT, a
// shell pattern.
#include <curl/curl.h>
#include <dlfcn.h>
#include <fnmatch.h>
#include <postgresql/libpq-fe.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <utility>

// The function that this library hides, or one of a library that it does not link.
#define REAL(name) reinterpret_cast<decltype(&(name))>(dlsym(RTLD_NEXT, #name))

namespace {

struct Session {
  std::map<std::string, std::string> statements;
  bool in_transaction = false;
  std::set<std::string> writes;
  std::string committing;  // the site of the pipeline under way, if it ends with a commit
};

struct State {
  std::recursive_mutex mutex;
  std::map<PGconn*, Session> sessions;
  std::string intent;  // the last write to the DNS ledger, which tells what an update is for
  std::map<int, std::string> updates;  // awaiting their answer, by socket
};

State& Shared() {
  static auto* const kState = new State;
  return *kState;
}

std::string Setting(const char* name) {
  const char* value = secure_getenv(name);
  return value != nullptr ? value : "";
}

std::string File(const char* name) { return Setting("ANS_FAULT_DIR") + "/" + name; }

// Returns whether the caller is to fail its write.
bool Reach(const std::string& site, const char* side, bool can_fail = false) {
  const std::lock_guard lock(Shared().mutex);
  std::string action;
  std::string phase;
  std::size_t share = 1;
  std::string seed;
  std::string pattern = "*";
  std::ifstream armed(File("armed"));
  if (!(armed >> action >> phase >> share >> seed)) return false;
  std::getline(armed >> std::ws, pattern);
  const std::string point = phase + " | " + site + " | " + side;
  if ((action == "fail" && !can_fail) || std::hash<std::string>()(seed + point) % share != 0 ||
      fnmatch(pattern.c_str(), point.c_str(), 0) != 0) {
    return false;
  }
  std::ifstream struck(File("struck"));
  for (std::string line; std::getline(struck, line);) {
    if (line == point) return false;
  }
  std::ofstream(File("struck"), std::ios::app) << point + "\n";
  if (action == "fail") return true;
  if (action == "freeze") unlink(File("armed").c_str());
  (void)raise(action == "freeze" ? SIGSTOP : SIGKILL);
  return false;
}

// A value that is one of the product's own words, such as an event, a stage or a kind of job.
std::string Word(const char* value, bool in_list) {
  std::string word = value != nullptr ? value : "";
  if (in_list && word.starts_with("{\"")) word = word.substr(2, word.find_first_of("\"/", 2) - 2);
  const bool plain = word.size() >= 4 && word != "system" &&
                     word.find_first_not_of("abcdefghijklmnopqrstuvwxyz_.") == std::string::npos;
  return plain ? " " + word : "";
}

// Such as "ra_history#412 sealed". Empty if the statement writes nothing.
std::string WriteOf(const std::string& sql, int count, const char* const* values) {
  std::string write;
  for (const std::string verb : {"INSERT INTO ", "DELETE FROM ", "UPDATE "}) {
    for (auto at = sql.find(verb); write.empty() && at != std::string::npos;
         at = sql.find(verb, at + 1)) {
      const auto start = at + verb.size();
      write =
          sql.substr(start, sql.find_first_not_of("abcdefghijklmnopqrstuvwxyz_", start) - start);
    }
  }
  if (write.empty()) return "";
  const bool ledger = write == "dns_ledger";
  std::string words;
  for (int i = 0; i < count; ++i) words += Word(values[i], ledger);
  if (ledger && sql.contains("INSERT")) Shared().intent = words;
  return write + "#" + std::to_string(std::hash<std::string>()(sql) % 1000) +
         (ledger ? Shared().intent : words);
}

// The site of the commit that this statement is or makes, if any.
std::string Observe(PGconn* connection, const char* name, int count, const char* const* values) {
  const std::lock_guard lock(Shared().mutex);
  Session& session = Shared().sessions[connection];
  const std::string& sql = session.statements[name];
  if (sql == "BEGIN" || sql == "COMMIT" || sql == "ROLLBACK") {
    std::string site;
    for (const std::string& write : std::exchange(session.writes, {})) {
      site += (site.empty() ? "commit " : ", ") + write;
    }
    session.in_transaction = sql == "BEGIN";
    return sql == "COMMIT" ? site : "";
  }
  const std::string write = WriteOf(sql, count, values);
  if (write.empty()) return "";
  if (!session.in_transaction) return "write " + write;
  session.writes.insert(write);
  return "";
}

std::string& Committing(PGconn* connection) {
  const std::lock_guard lock(Shared().mutex);
  return Shared().sessions[connection].committing;
}

// To fail is to lose the connection: before the server has the request, or before we have its
// answer.
void Cut(PGconn* connection) { shutdown(REAL(PQsocket)(connection), SHUT_RDWR); }

template <typename Call>
PGresult* Commit(PGconn* connection, const std::string& site, const Call& call) {
  if (Reach(site, "before", true)) Cut(connection);
  PGresult* result = call();
  if (REAL(PQstatus)(connection) != CONNECTION_OK) return result;
  // A claim of jobs is told apart by what it took.
  const bool rows = REAL(PQntuples)(result) > 0 && REAL(PQnfields)(result) > 0;
  const std::string took = rows ? Word(REAL(PQgetvalue)(result, 0, 0), false) : "";
  if (!Reach(site + took, "after", true)) return result;
  REAL(PQclear)(result);
  Cut(connection);
  return REAL(PQexec)(connection, "SELECT");
}

void ReachAcme(CURL* handle, const char* side) {
  const char* text = nullptr;
  REAL(curl_easy_getinfo)(handle, CURLINFO_EFFECTIVE_URL, &text);
  const std::string url = text != nullptr ? text : "";
  const std::string origin = Setting("ANS_FAULT_ACME");
  if (origin.empty() || !url.starts_with(origin)) return;
  Reach("acme " + url.substr(origin.size(), url.find('/', origin.size()) - origin.size()), side);
}

std::string WithIntent(const std::string& site) {
  const std::lock_guard lock(Shared().mutex);
  return site + Shared().intent;
}

bool NoRoom(int fd, off_t end) {
  struct stat file{};
  if (fstat(fd, &file) != 0 || !S_ISREG(file.st_mode) || end <= file.st_size ||
      access(File("full").c_str(), F_OK) != 0) {
    return false;
  }
  errno = ENOSPC;
  return true;
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)
extern "C" {

PGresult* PQprepare(PGconn* connection, const char* name, const char* sql, int count,
                    const Oid* types) {
  {
    const std::lock_guard lock(Shared().mutex);
    Shared().sessions[connection].statements[name] = sql;
  }
  return REAL(PQprepare)(connection, name, sql, count, types);
}

void PQfinish(PGconn* connection) {
  {
    const std::lock_guard lock(Shared().mutex);
    Shared().sessions.erase(connection);
  }
  REAL(PQfinish)(connection);
}

PGresult* PQexecPrepared(PGconn* connection, const char* name, int count, const char* const* values,
                         const int* lengths, const int* formats, int result_format) {
  const auto call = [&] {
    return REAL(PQexecPrepared)(connection, name, count, values, lengths, formats, result_format);
  };
  const std::string site = Observe(connection, name, count, values);
  return site.empty() ? call() : Commit(connection, site, call);
}

// A pipeline's commit is its last statement.
int PQsendQueryPrepared(PGconn* connection, const char* name, int count, const char* const* values,
                        const int* lengths, const int* formats, int result_format) {
  const std::string& site = Committing(connection) = Observe(connection, name, count, values);
  if (!site.empty() && Reach(site, "before", true)) Cut(connection);
  return REAL(PQsendQueryPrepared)(connection, name, count, values, lengths, formats,
                                   result_format);
}

int PQexitPipelineMode(PGconn* connection) {
  const std::string& site = Committing(connection);
  if (site.empty() || !Reach(site, "after", true)) return REAL(PQexitPipelineMode)(connection);
  Cut(connection);
  return 0;
}

CURLMcode curl_multi_add_handle(CURLM* multi, CURL* handle) {
  ReachAcme(handle, "before");
  return REAL(curl_multi_add_handle)(multi, handle);
}

CURLMcode curl_multi_remove_handle(CURLM* multi, CURL* handle) {
  ReachAcme(handle, "after");
  return REAL(curl_multi_remove_handle)(multi, handle);
}

ssize_t send(int fd, const void* data, std::size_t size, int flags) {
  constexpr int kUpdateOpcode = 5;
  const auto* bytes = static_cast<const unsigned char*>(data);
  if (size > 14 && std::size_t{bytes[0]} * 256 + bytes[1] + 2 == size &&
      bytes[4] >> 3 == kUpdateOpcode) {
    const std::lock_guard lock(Shared().mutex);
    Reach(Shared().updates[fd] = WithIntent("update"), "before");
  }
  static const auto kSend = REAL(send);
  return kSend(fd, data, size, flags);
}

ssize_t recv(int fd, void* data, std::size_t size, int flags) {
  static const auto kReceive = REAL(recv);
  const ssize_t count = kReceive(fd, data, size, flags);
  if (count <= 0) return count;
  const std::lock_guard lock(Shared().mutex);
  if (const auto update = Shared().updates.extract(fd)) Reach(update.mapped(), "after");
  return count;
}

int rename(const char* from, const char* to) noexcept {
  const std::string path = to;
  std::string site = "rename " + path.substr(path.rfind('/') + 1);
  if (site.ends_with(".zone")) site = WithIntent(site);
  Reach(site, "before");
  const int outcome = REAL(rename)(from, to);
  if (outcome == 0) Reach(site, "after");
  return outcome;
}

ssize_t write(int fd, const void* data, std::size_t size) {
  static const auto kWrite = REAL(write);
  const off_t at = fd > STDERR_FILENO ? lseek(fd, 0, SEEK_CUR) : -1;
  return at >= 0 && NoRoom(fd, at + static_cast<off_t>(size)) ? -1 : kWrite(fd, data, size);
}

ssize_t pwrite(int fd, const void* data, std::size_t size, off_t at) {
  static const auto kWriteAt = REAL(pwrite);
  return NoRoom(fd, at + static_cast<off_t>(size)) ? -1 : kWriteAt(fd, data, size, at);
}

}  // extern "C"
// NOLINTEND(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)
