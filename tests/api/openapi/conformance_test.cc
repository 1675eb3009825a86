#include <fmt/format.h>
#include <poll.h>

#include <ranges>
#include <set>

#include "base/http/socket.h"
#include "base/os/file.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/api/openapi/fence.h"
#include "tests/api/openapi/walk.h"

namespace ans::test {
namespace {

// Copies of a good request, each with one parameter or member replaced by what random generators
// seldom try: bytes that are no text, and values at the edges of integers, dates and indexes.
std::vector<Json> Spoilt(const Json& good, const Json& operation) {
  const std::string long_text = Hex(RandomBytes(4000));  // it must not compress
  const Json in_urls{"%00",    "a%FFb", "-1", "9223372036854775807", "0000-01-01T00:00:00Z",
                     long_text};
  const Json in_bodies{std::string(1, '\0'),
                       "",
                       long_text,
                       "9999-12-31T23:59:59Z",
                       "106751991167d",
                       INT64_MAX,
                       Json::array({nullptr}),
                       Json::object({{"", nullptr}})};
  std::vector<Json> requests;
  for (const Json& parameter : operation.value("parameters", Json::array())) {
    const std::string name = parameter["name"];
    for (const std::string value : in_urls) {
      Json& request = requests.emplace_back(good);
      if (parameter["in"] == "path") request["ids"][name] = value;
      if (parameter["in"] == "header") request["headers"].push_back({name, value});
      if (parameter["in"] == "query") {
        request["query"] = fmt::format("{}={}&{}", name, value, good["query"].get<std::string>());
      }
    }
  }
  if (!good["body"].is_object()) return requests;
  std::set<std::string> members;
  const Json leaves = good["body"].flatten();
  for (const auto& [pointer, value] : leaves.items()) members.insert(pointer);
  const Json described =
      operation["requestBody"]["content"]["application/json"]["schema"].value("properties", Json());
  for (const auto& [name, schema] : described.items()) members.insert("/" + name);
  for (const std::string& pointer : members) {
    for (const Json& value : in_bodies) {
      Json& body = requests.emplace_back(good)["body"];
      if (body.contains("key_id")) body["key_id"] = NewUuid();  // or it would pass as a repeat
      body[Json::json_pointer(pointer)] = value;
    }
  }
  return requests;
}

class Conformance : public Walk {
 protected:
  // Runs a program of tests/judges/openapi in `dir`.
  void Judge(const std::string& program, const std::vector<std::string>& arguments) {
    const std::filesystem::path folder = SourceDir() / "tests/judges/openapi";
    static const std::filesystem::path kPrograms(
        Trim(Must(RunProcess({.argv = {folder / "install"}, .timeout = 10min})).out));
    Command command{.argv = {"env", "--chdir", dir.path(), kPrograms / program},
                    .environment = {{"PYTHONPATH", folder},
                                    {"PYTHONDONTWRITEBYTECODE", "1"},
                                    {"PYTHONHASHSEED", "0"},
                                    {"no_proxy", "*"}},
                    .timeout = 15min};
    command.argv.insert(command.argv.end(), arguments.begin(), arguments.end());
    const ProcessOutput output = Must(RunProcess(command));
    std::cout << output.out;
    EXPECT_EQ(output.exit_code, 0) << output.err;
  }

  // "listener METHOD path", of those that can succeed.
  std::set<std::string> Operations() {
    std::set<std::string> operations;
    for (const auto& [listener, description] : descriptions) {
      for (const auto& [path, methods] : description["paths"].items()) {
        for (const auto& [method, operation] : methods.items()) {
          if (operation["responses"].contains("405")) continue;
          operations.insert(Join({listener, Upper(method), path}, " "));
        }
      }
    }
    return operations;
  }

  Fence fence{
      {server().port("api"), server().port("public"), server().port("internal"), DnsHostPort()}};
};

TEST_F(Conformance, TheFenceKeepsTheRegistryFromAnAddressThatARequestNames) {
  const Descriptor outside = Must(http::ListenOn("127.0.0.1", 0));
  Agent agent = NewAgent();
  agent.request["agent_card_payload"]["protocolExtensions"]["a2a"]["schema"] =
      "https://127.0.0.1:" + std::to_string(http::LocalPort(outside)) + "/schema.json";
  Submit(agent);
  AwaitWaiting(agent, "schemas");
  EXPECT_GT(Fence::Stopped(), 0);
  pollfd arrivals{.fd = outside.get(), .events = POLLIN};
  EXPECT_EQ(poll(&arrivals, 1, 0), 0);
}

TEST_F(Conformance, TheDescriptionsAreValidAndEveryOperationSucceedsAsDescribed) {
  CallEveryOperation();
  std::set<std::string> left = Operations();
  for (const Json& exchange : exchanges) {
    if (exchange["status"] >= 300) continue;
    left.erase(Join({exchange["listener"], exchange["method"], exchange["path"]}, " "));
  }
  EXPECT_THAT(left, testing::IsEmpty()) << "call them in tests/api/openapi/calls.cc";
  SaveForJudges();
  Judge("python", {"-m", "check"});
}

TEST_F(Conformance, WhatFollowsTheReferenceServerFitsItsDescriptions) {
  const char* folder = secure_getenv("ANS_REFERENCE_SPEC");
  if (folder == nullptr) {
    GTEST_SKIP() << "ANS_REFERENCE_SPEC does not name the spec folder of agentnameservice/ans";
  }
  CallEveryOperation();
  SaveForJudges();
  Judge("python", {"-m", "reference", std::filesystem::absolute(folder)});
}

TEST_F(Conformance, NoAwkwardValueInAnyParameterOrMemberGetsAServerError) {
  CallEveryOperation();
  std::set<const Json*> tried;
  // Backwards, so that the CA's steps, which revoke everything, come last.
  for (const Json& good : exchanges | std::views::reverse) {
    const Json& operation = OperationOf(good);
    if (good["status"] >= 300 || !tried.insert(&operation).second) continue;
    for (const Json& request : Spoilt(good, operation)) {
      const Json exchange = Exchange(request);
      EXPECT_TRUE(exchange["status"] < 500 &&
                  operation["responses"].contains(exchange["status"].dump()))
          << good["method"] << good["path"] << Json::diff(good, request).dump().substr(0, 150)
          << " " << exchange["status"] << Must(FromBase64(exchange["answer"].get<std::string>()));
    }
  }
}

// ANS_FUZZ_SEED and ANS_FUZZ_EXAMPLES make a longer hunt of it.
TEST_F(Conformance, SchemathesisGetsNoServerErrorAndNoAnswerOutsideTheDescriptions) {
  CallEveryOperation();
  SaveForJudges();
  const auto setting = [](const char* name, const char* fallback) {
    const char* value = secure_getenv(name);
    return value != nullptr ? value : fallback;
  };
  // The API's turn is last, since it revokes agents and keys.
  for (const std::string listener : {"public", "internal", "api"}) {
    Judge("python",
          {"-m", "fuzz", listener, "--url", UrlOf(listener), "--seed",
           setting("ANS_FUZZ_SEED", "1"), "--max-examples", setting("ANS_FUZZ_EXAMPLES", "5")});
  }
  std::set<std::string> left = Operations();
  const std::size_t all = left.size();
  const auto answers = Split(Trim(Must(ReadFile(dir.path() / "answers.txt"))), '\n');
  for (const std::string& answer : answers) {
    if (answer.starts_with('2')) left.erase(answer.substr(4));
  }
  std::cout << answers.size() << " requests; " << all - left.size() << " of " << all
            << " operations succeeded; not " << testing::PrintToString(left) << "\n";
  // Some can succeed only once, as they did in the walk.
  EXPECT_LT(left.size(), all / 8);
}

}  // namespace
}  // namespace ans::test
