// `ansctl proxy in` beside nginx, each taking client certificates before the same program.
#include <fmt/format.h>
#include <thread>

#include "base/http/socket.h"
#include "tests/bench/bench.h"
#include "tests/support/background.h"

namespace ans::bench {
namespace {

std::vector<std::string> Nginx(const Rig& rig, const std::string& name, int workers,
                               const std::string& servers) {
  const std::string file = rig.dir.Write(
      name + ".conf",
      fmt::format(
          "daemon off; worker_processes {}; pid {}.pid; events {{}} http {{ access_log off; "
          "keepalive_requests 10000000; client_body_temp_path temp; fastcgi_temp_path temp; "
          "proxy_temp_path temp; scgi_temp_path temp; uwsgi_temp_path temp; {} }}",
          workers, name, servers));
  return {"/usr/sbin/nginx", "-p", rig.dir.path(), "-c", file, "-e", "stderr"};
}

std::vector<std::string> Ansctl(const Rig& rig, const std::vector<std::string>& arguments) {
  std::vector<std::string> argv{"env"};
  for (const auto& [name, value] : rig.testnet.environment()) {
    argv.push_back(fmt::format("{}={}", name, value));
  }
  argv.push_back(test::BinaryDir() / "ansctl");
  argv.insert(argv.end(), arguments.begin(), arguments.end());
  return argv;
}

void StartOn(int port, test::Background& server) {
  server.Start();
  if (!test::Eventually([&] { return http::ConnectTo({"127.0.0.1", port}, 1s).has_value(); })) {
    throw std::runtime_error(fmt::format("nothing listens on port {}", port));
  }
}

double RequestsPerSecond(const Rig& rig, const std::string& credentials, int port) {
  const std::string output =
      test::Output({"ab", "-q", "-k", "-c", "32", "-t", std::to_string(rig.sizes.seconds), "-n",
                    "2000000", "-E", credentials, fmt::format("https://127.0.0.1:{}/", port)});
  const auto number = [&](std::string_view label) {
    return std::stod(output.substr(output.find(label) + label.size()));
  };
  if (output.contains("Non-2xx") || number("Failed requests:") > 0) {
    throw std::runtime_error("requests failed:\n" + output);
  }
  return number("Requests per second:");
}

}  // namespace

void MeasureProxy(Rig& rig) {
  const std::string agent = rig.dir.path() / "proxied";
  test::Output(
      Ansctl(rig, {"register", "--fqdn", test::UniqueLabel() + ".knot.test", "--version", "1.0.0",
                   "--card", rig.Env("ANS_WEB_URL") + "/card.json", "--out", agent}));
  const std::string credentials =
      rig.dir.Write("caller.pem", Must(ReadFile(agent + "/identity.pem")) +
                                      Must(ReadFile(agent + "/identity.key")));
  const std::string roots = rig.dir.Write(
      "roots.pem", rig.Download(rig.Env("ANS_PUBLIC_URL") + "/pki/trusted_private_ca_chain.pem"));
  const int program_port = test::FreePort();
  const int nginx_port = test::FreePort();
  const int proxy_port = test::FreePort();

  test::Background program(Nginx(rig, "program", 1,
                                 fmt::format("server {{ listen 127.0.0.1:{}; return 200 '{}'; }}",
                                             program_port, std::string(200, 'a'))),
                           rig.dir.path() / "program.log");
  test::Background nginx(
      Nginx(rig, "front", static_cast<int>(std::thread::hardware_concurrency()),
            fmt::format(
                "upstream program {{ server 127.0.0.1:{0}; keepalive 64; keepalive_requests "
                "10000000; }} "
                "server {{ listen 127.0.0.1:{1} ssl reuseport; ssl_protocols TLSv1.3; "
                "ssl_certificate {2}/server.pem; ssl_certificate_key {2}/server.key; "
                "ssl_verify_client on; ssl_verify_depth 2; ssl_client_certificate {3}; "
                "location / {{ proxy_pass http://program; proxy_http_version 1.1; "
                "proxy_set_header Connection ''; proxy_set_header X-Client $ssl_client_s_dn; }} }}",
                program_port, nginx_port, agent, roots)),
      rig.dir.path() / "front.log");
  test::Background proxy(Ansctl(rig, {"proxy", "in", "--dir", agent, "--listen",
                                      fmt::format("127.0.0.1:{}", proxy_port), "--to",
                                      fmt::format("http://127.0.0.1:{}", program_port)}),
                         rig.dir.path() / "proxy.log");
  StartOn(program_port, program);
  StartOn(nginx_port, nginx);
  StartOn(proxy_port, proxy);

  // By turns, so that a busy moment of the host cannot decide it.
  Samples theirs;
  Samples ours;
  Samples shares;
  for (int i = 0; i < rig.sizes.repeats; ++i) {
    theirs.push_back(RequestsPerSecond(rig, credentials, nginx_port));
    ours.push_back(RequestsPerSecond(rig, credentials, proxy_port));
    shares.push_back(ours.back() / theirs.back());
  }
  rig.table.Add("Requests through nginx, with client certificates", "/s", theirs);
  rig.table.Add("Requests through ansctl proxy in", "/s", ours);
  rig.table.Add("  against nginx", "times", shares, AtLeast(0.5));
  rig.table.Add("  its memory, at its peak", "MB", {proxy.PeakMegabytes()}, AtMost(50));
}

}  // namespace ans::bench
