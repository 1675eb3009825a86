#include "tests/dns/servers.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <stdexcept>

#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::dns {

void PrintTo(const Name& name, std::ostream* out) { *out << name.text(); }
void PrintTo(const Record& record, std::ostream* out) { *out << ZoneLine(record); }

Lines Dig(const http::Endpoint& server, const Name& name, const std::string& type) {
  const auto output = test::Exec({"kdig", "@" + server.address, "-p", std::to_string(server.port),
                                  "+tcp", "+short", "+retry=0", "-q", name.absolute(), "-t", type});
  if (output.exit_code != 0) return {"kdig failed: " + output.err};
  Lines lines;
  for (const auto& line : Split(output.out, '\n')) {
    if (!line.empty()) lines.emplace_back(Trim(line));
  }
  std::ranges::sort(lines);
  return lines;
}

void OwnerUpdate(const std::string& zone, const Lines& commands) {
  const auto server = Server("ANS_OWNER_DNS");
  test::Output({"knsupdate", "-y", Env("ANS_OWNER_TSIG")},
               fmt::format("server {} {}\nzone {}.\n{}\nsend\n", server.address, server.port, zone,
                           Join(commands, "\n")));
}

std::string ZoneHead(const std::string& zone) {
  return fmt::format(
      "$ORIGIN {0}.\n$TTL 5\n@ SOA ns.{0}. hostmaster.{0}. 1 3600 600 86400 1800\n"
      "@ NS ns.{0}.\nns A 127.0.0.1\n",
      zone);
}

http::Endpoint ServerOf(const std::string& zone) {
  return Server(zone == "coredns.test" ? "ANS_TESTNET_COREDNS" : "ANS_TESTNET_KNOT");
}

std::vector<ZoneOptions> TestnetZones() {
  const Rfc2136Options knot{ServerOf("knot.test"),
                            Must(TsigKey::Parse(Env("ANS_TESTNET_KNOT_TSIG")))};
  ZoneFileOptions file{.path = Env("ANS_TESTNET_ZONE_FILE")};
  if (const auto& reload = Env("ANS_TESTNET_ZONE_RELOAD"); !reload.empty()) {
    file.reload_command = {reload};
  }
  return {{Named("knot.test"), knot, {knot.server}},
          {Named("unsigned.test"), knot, {knot.server}},
          {Named("coredns.test"), file, {ServerOf("coredns.test")}},
          {Named("manual.test"), std::nullopt, {knot.server}}};
}

AuthorityOptions TestnetLookups() { return {.resolvers = {Server("ANS_DNS")}}; }

SilentServer::SilentServer() {
  while (true) {
    tcp_ = Descriptor(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    udp_ = Descriptor(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    auto* generic = reinterpret_cast<sockaddr*>(&address);
    socklen_t size = sizeof address;
    if (bind(tcp_.get(), generic, size) != 0 || listen(tcp_.get(), 64) != 0 ||
        getsockname(tcp_.get(), generic, &size) != 0) {
      throw std::runtime_error("cannot listen on loopback");
    }
    endpoint_.port = ntohs(address.sin_port);
    if (bind(udp_.get(), generic, size) == 0) return;
  }
}

void Daemon::Start(const Lines& argv, const Lines& zones) {
  const std::string log = dir_.path() / "log";
  Lines words = {"/bin/sh", "-c", R"(PATH=$PATH:/usr/sbin; exec "$@" >"$0" 2>&1)", log};
  words.insert(words.end(), argv.begin(), argv.end());
  std::vector<char*> pointers;
  for (auto& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  pid_ = fork();
  if (pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execv(pointers[0], pointers.data());
    _exit(127);
  }
  const auto serves = [this](const std::string& zone) {
    const Lines soa = Dig(endpoint_, Named(zone), "SOA");
    return soa.size() == 1 && soa[0].contains("hostmaster");
  };
  if (!test::Eventually([&] { return std::ranges::all_of(zones, serves); })) {
    throw std::runtime_error(argv[0] + " did not start: " + Must(ReadFile(log)));
  }
}

Daemon::~Daemon() {
  if (pid_ <= 0) return;
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

Knot::Knot(const std::map<std::string, std::string>& files, const std::string& algorithm)
    : options_{endpoint(), {"lab", algorithm, Base64(RandomBytes(32))}} {
  std::string configuration =
      fmt::format(R"(
server:
  listen: 127.0.0.1@{0}
  rundir: {1}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: {1}
key:
  - id: lab
    algorithm: {2}
    secret: {3}
acl:
  - id: lab
    key: lab
    action: update
    update-type: [TXT, TLSA, HTTPS, SVCB]
template:
  - id: default
    storage: {1}
    zonefile-sync: -1
    acl: lab
zone:
)",
                  endpoint().port, dir().path().string(), algorithm, options_.key.secret);
  Lines zones;
  for (const auto& [zone, text] : files) {
    dir().Write(zone + ".zone", text);
    configuration += "  - domain: " + zone + "\n";
    zones.push_back(zone);
  }
  Start({"knotd", "--config", dir().Write("knot.conf", configuration)}, zones);
}

PowerDnsServer::PowerDnsServer(const std::string& zone, const std::string& file) {
  const int api_port = SilentServer().endpoint().port;
  options_ = {.url = fmt::format("http://127.0.0.1:{}", api_port), .api_key = Hex(RandomBytes(16))};
  const std::string folder = dir().path();
  test::Output({"sqlite3", folder + "/zones.db"},
               "PRAGMA synchronous = OFF;\n" +
                   Must(ReadFile("/usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql")));
  dir().Write("pdns.conf", fmt::format(R"(
launch=gsqlite3
gsqlite3-database={0}/zones.db
socket-dir={0}
local-address=127.0.0.1
local-port={1}
security-poll-suffix=
api=yes
api-key={2}
webserver-address=127.0.0.1
webserver-port={3}
)",
                                       folder, endpoint().port, options_.api_key, api_port));
  test::Output(
      {"pdnsutil", "--config-dir=" + folder, "load-zone", zone, dir().Write("zone", file)});
  Start({"pdns_server", "--config-dir=" + folder}, {zone});
}

}  // namespace ans::dns
