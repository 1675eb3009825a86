#include <arpa/inet.h>
#include <fmt/format.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>

#include "base/async/fiber.h"
#include "base/db/database.h"
#include "base/http/server.h"
#include "base/http/url.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/harness/registry.h"
#include "tests/support/testnet.h"

namespace ans::test {
namespace {

using testing::HasSubstr;
using testing::StartsWith;

constexpr std::size_t kMiB = std::size_t{1} << 20;

// A client that takes its time.
class RawClient {
 public:
  explicit RawClient(int port) : fd_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
    const timeval patience{.tv_sec = 60};
    setsockopt(fd_.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    EXPECT_EQ(connect(fd_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address), 0);
  }

  bool Send(std::string_view bytes) {
    return send(fd_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL) == std::ssize(bytes);
  }
  [[nodiscard]] bool Answered() const {
    return async::WaitReady(fd_.get(), async::Io::kRead, 100ms);
  }
  // The start of the answer, or "closed".
  std::string Receive() {
    std::array<char, 1024> buffer{};
    const ssize_t count = recv(fd_.get(), buffer.data(), buffer.size(), 0);
    if (count < 0 && errno == EAGAIN) return "still open";
    return count > 0 ? std::string(buffer.data(), count) : "closed";
  }

 private:
  Descriptor fd_;
};

std::string PostHead(std::size_t length) {
  return "POST /register HTTP/1.1\r\nContent-Length: " + std::to_string(length) + "\r\n\r\n";
}

std::string Repeated(std::string_view piece, std::size_t times) {
  std::string text;
  while (times-- > 0) text += piece;
  return text;
}

// The real ansd. Whatever a test has done to it, it must have kept under the cap and still work.
class Capped : public testing::Test {
 protected:
  static constexpr int kConnections = 400;
  static constexpr std::int64_t kCapMiB = 200;

  static void SetUpTestSuite() {
    testnet = std::make_unique<Testnet>(std::vector<std::string>());
    std::string config = Must(ReadFile(testnet->Env("ANS_CONFIG")));
    config.insert(config.find("[limits]\n") + 9,
                  "io_timeout = '3s'\npending_per_provider = 1\nevent_streams = 2\nconnections = " +
                      std::to_string(kConnections) + "\n");
    Must(WriteFileAtomically(testnet->Env("ANS_CONFIG"), config));
    testnet->Control("stop", "ansd");
    testnet->Control("start", "ansd");
  }
  static void TearDownTestSuite() { testnet.reset(); }

  void TearDown() override {
    EXPECT_TRUE(Eventually([&] { return Ask("GET", "/provider").status == 200; }));
    const std::string pid(Trim(Split(Must(ReadFile(testnet->dir() / "ansd.pid")), ' ')[0]));
    const std::string status = Must(ReadFile("/proc/" + pid + "/status"));
    ASSERT_THAT(status, StartsWith("Name:\tansd"));
    const std::int64_t peak_mib = std::stoll(status.substr(status.find("VmHWM:") + 6)) / 1024;
    RecordProperty("peak_mib", std::to_string(peak_mib));
    EXPECT_LT(peak_mib, kCapMiB);
  }

  static int Port(const std::string& variable) {
    return Must(http::Url::Parse(testnet->Env(variable))).port;
  }

  http::Response Ask(const std::string& method, const std::string& target, std::string body = "") {
    return client_
        .Send({.method = method,
               .url = target.starts_with('/') ? testnet->Env("ANS_URL") + target : target,
               .headers = {{"Authorization", "Bearer " + testnet->Env("ANS_API_KEY")}},
               .body = std::move(body)})
        .value_or(http::Response{.status = 0});
  }

  ProcessOutput Register(const std::string& host, const Json& card,
                         const std::string& flag = "--json") {
    return Must(RunProcess(
        {.argv = {BinaryDir() / "ansctl", "register", "--fqdn", host, "--capability", "support",
                  "--version", "1.0.0", "--card", dir_.Write("card.json", card.dump()), "--out",
                  dir_.path() / host, flag},
         .environment = testnet->environment()}));
  }

  static inline std::unique_ptr<Testnet> testnet;
  TempDir dir_;
  http::Client client_;
};

TEST_F(Capped, EachLimitOnARequestIsStatedInItsRefusal) {
  const std::string site = testnet->Env("ANS_PUBLIC_URL");
  const struct {
    std::string method, target, body;
    int status;
    std::string limit;
  } cases[] = {
      {"POST", "/register", std::string(2 * kMiB, ' '), 413, "1572864 bytes"},
      {"POST", site + "/v1/monitor/reports", std::string(2 * kMiB, ' '), 413, "1572864 bytes"},
      {"POST", "/register", std::string(100'000, '['), 400, "64 levels"},
      {"POST", "/register", "[" + Repeated("{},", 500'000) + "0]", 413, "160000 JSON values"},
      {"POST", "/register", "[\"\\\"" + Repeated("{},", 200'000) + "\"]", 400, "object"},
      {"GET", "/registrations?limit=1001", "", 400, "1000"},
      {"GET", site + "/v1/events?limit=1000000000", "", 400, "1000"},
      {"GET", site + "/v1/log/sth/history?limit=1001", "", 400, "1000"},
      {"GET", "/provider?" + std::string(40'000, 'a'), "", 413, "32768 bytes"},
  };
  for (const auto& [method, target, body, status, limit] : cases) {
    const http::Response response = Ask(method, target, body);
    EXPECT_EQ(response.status, status) << limit;
    EXPECT_THAT(response.body, HasSubstr(limit));
  }

  // Neither waits for the body.
  RawClient announced(Port("ANS_URL"));
  announced.Send(PostHead(std::size_t{1} << 40));
  EXPECT_THAT(announced.Receive(), StartsWith("HTTP/1.1 413"));
  RawClient chunked(Port("ANS_URL"));
  chunked.Send("POST /register HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nffffffffff\r\n");
  EXPECT_THAT(chunked.Receive(), StartsWith("HTTP/1.1 413"));
}

TEST_F(Capped, EachLimitOnARegistrationIsStatedInItsRefusal) {
  EXPECT_THAT(Register("card.knot.test", {{"notes", std::string(300'000, 'a')}}).out,
              HasSubstr("262144"));

  const std::filesystem::path schema = testnet->Env("ANS_WEB_ROOT") + "/huge.json";
  Must(WriteFileAtomically(schema, ""));
  std::filesystem::resize_file(schema, 1024 * kMiB);
  const Json extension{{"schema", testnet->Env("ANS_WEB_URL") + "/huge.json"},
                       {"hash", "sha256:" + std::string(64, '0')}};
  EXPECT_THAT(Register("schema.knot.test", {{"protocolExtensions", {{"a2a", extension}}}}).out,
              HasSubstr("2097152"));

  EXPECT_EQ(Register("one.manual.test", Json::object(), "--no-wait").exit_code, 0);
  EXPECT_THAT(Register("two.manual.test", Json::object()).out, HasSubstr("limit of 1 pending"));
}

TEST_F(Capped, BodiesInFlightAreShedWhileSmallRequestsGoOn) {
  const std::string unfinished = PostHead(kMiB + kMiB / 2) + std::string(kMiB + kMiB / 3, ' ');
  std::vector<RawClient> clients;
  clients.reserve(kConnections);
  while (clients.size() < kConnections - 50) clients.emplace_back(Port("ANS_URL")).Send(unfinished);
  EXPECT_EQ(Ask("GET", "/provider").status, 200);
  int shed = 0;
  for (RawClient& client : clients) shed += client.Receive().starts_with("HTTP/1.1 503") ? 1 : 0;
  EXPECT_GT(shed, 0);
  EXPECT_EQ(Ask("POST", "/register", std::string(kMiB, ' ')).status, 400) << "the room came back";
}

TEST_F(Capped, ClientsPastTheLimitsAreShed) {
  std::vector<RawClient> streams;
  for (const char* status : {"HTTP/1.1 200", "HTTP/1.1 200", "HTTP/1.1 429"}) {
    streams.emplace_back(Port("ANS_PUBLIC_URL")).Send("GET /v1/events/stream HTTP/1.1\r\n\r\n");
    EXPECT_THAT(streams.back().Receive(), StartsWith(status));
  }
  std::vector<RawClient> idle;
  while (idle.size() <= kConnections) idle.emplace_back(Port("ANS_URL"));
  EXPECT_THAT(idle.back().Receive(),
              testing::AllOf(StartsWith("HTTP/1.1 503"), HasSubstr("Retry-After")));
  EXPECT_EQ(Ask("GET", testnet->Env("ANS_INTERNAL_URL") + "/readyz").status, 200);
  EXPECT_EQ(idle.front().Receive(), "closed");
}

TEST_F(Capped, AClientThatDripsItsRequestIsDropped) {
  RawClient head(Port("ANS_URL"));
  RawClient body(Port("ANS_URL"));
  head.Send("GET /provider HTTP/1.1\r\nX: ");
  body.Send(PostHead(100'000));
  for (RawClient* client : {&head, &body}) {
    EXPECT_TRUE(Eventually([&] {
      head.Send("a");
      body.Send("a");
      return client->Answered();
    }));
    EXPECT_THAT(client->Receive(), HasSubstr("did not arrive whole within 3s"));
  }
}

TEST_F(Capped, AMillionKeyIdentitiesAreListedOnceEachAndInOrder) {
  constexpr int kAgents = 1'000'000;
  constexpr int kLongNames = 2000;
  // Ids fall as positions rise, and the first names are as long as any can be.
  db::Database database({.url = testnet->Env("ANS_DATABASE_URL"), .statement_timeout = 10min});
  Must(database.Query(
      "INSERT INTO identity_agents (id, name, public_key, registered_at) "
      "SELECT 'a-00000000-0000-4000-8000-00000' || 3000000 - n, "
      "repeat('n', CASE WHEN n <= $2 THEN 4096 ELSE 12 END), rpad(n::text, 32)::bytea, "
      "'2026-01-01T00:00:00Z' FROM generate_series(1, $1::int) n",
      {kAgents, kLongNames}));
  const auto id_of = [](int n) {
    return "a-00000000-0000-4000-8000-00000" + std::to_string(3'000'000 - n);
  };
  const auto get = [&](const std::string& name, const std::string& path) {
    const Time start = SystemClock().Now();
    std::string body = Must(client_.Send({.url = testnet->Env("ANS_URL") + path,
                                          .timeout = 10min,
                                          .max_response_bytes = 200 * kMiB}))
                           .body;
    RecordProperty(name + "_us", std::to_string((SystemClock().Now() - start).count()));
    return body;
  };

  const std::string list = get("list", "/agents");
  std::string_view rest = list;
  for (int n = 1; n <= kAgents; ++n) {
    const std::string entry = fmt::format(
        R"({}{{"agent_id":"{}","name":"{}","registered_at":"2026-01-01T00:00:00Z"}})",
        n == 1 ? R"({"agents":[)" : ",", id_of(n), std::string(n <= kLongNames ? 4096 : 12, 'n'));
    ASSERT_EQ(rest.substr(0, entry.size()), entry);
    rest.remove_prefix(entry.size());
  }
  EXPECT_EQ(rest, "]}");
  EXPECT_EQ(Must(ParseJson(get("health", "/health")))["registered_agents"], kAgents);
  EXPECT_THAT(get("lookup", "/agents/" + id_of(kAgents / 2)), HasSubstr("public_key"));

  // More readers than there are connections to the database stop reading.
  std::vector<RawClient> stalled;
  while (stalled.size() < 100) {
    stalled.emplace_back(Port("ANS_URL")).Send("GET /agents HTTP/1.1\r\n\r\n");
  }
  for (RawClient& reader : stalled) EXPECT_THAT(reader.Receive(), StartsWith("HTTP/1.1 200"));
  EXPECT_EQ(Ask("GET", "/health").status, 200);
  // Bytes that a server leaves unread make it reset the connection when it gives up.
  EXPECT_TRUE(Eventually(
      [&] {
        return std::ranges::none_of(stalled, [](RawClient& reader) { return reader.Send("x"); });
      },
      2min));
}

TEST(UnreadAnswers, AreBoundedAndTheirClientsDropped) {
  http::Router router;
  router.Get("/{bytes}", [](const http::Request& request) {
    return http::BodyResponse("text/plain", std::string(std::stoul(request.Param("bytes")), 'a'));
  });
  const auto server = Must(http::Server::Start({.io_timeout = 3s}, router));
  std::vector<RawClient> clients;
  const auto ask = [&](std::size_t bytes) {
    clients.emplace_back(server->port())
        .Send("GET /" + std::to_string(bytes) + " HTTP/1.1\r\n\r\n");
    return clients.back().Receive().substr(9, 3);
  };
  EXPECT_EQ(ask(70 * kMiB), "200") << "alone, any size goes";
  EXPECT_EQ(ask(kMiB), "503");
  EXPECT_EQ(ask(1000), "200");
  EXPECT_TRUE(Eventually([&] {
    const bool served = ask(kMiB) == "200";
    clients.pop_back();
    return served;
  }));
}

}  // namespace
}  // namespace ans::test
