#include <algorithm>

#include "api/openapi/openapi.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using Lines = std::vector<std::string>;

Lines Without(const Lines& all, const Lines& others) {
  Lines rest;
  std::ranges::set_difference(all, others, std::back_inserter(rest));
  return rest;
}

std::string AddressOf(cmd::Server& server, const std::string& listener) {
  return "http://127.0.0.1:" + std::to_string(server.port(listener));
}

// What the listener's /openapi.json has must be what its router has.
void ExpectServedAsRouted(Registry& registry, cmd::Server& server, const std::string& listener) {
  const Json served = registry.Ok({}, "GET", AddressOf(server, listener) + "/openapi.json");
  Lines operations;
  for (const auto& [path, methods] : served["paths"].items()) {
    for (const auto& [method, operation] : methods.items()) {
      operations.push_back(Join({Upper(method), path}, " "));
    }
  }
  Lines routes = server.Routes(listener);
  for (std::string& route : routes) {
    if (route.ends_with("...}")) route.erase(route.size() - 4, 3);
  }
  EXPECT_THAT(operations, testing::UnorderedElementsAreArray(routes)) << listener;
}

TEST(Description, HasEveryRouteAndNoOther) {
  Registry registry;
  for (const std::string listener : {"api", "public", "internal"}) {
    const Lines routes = registry.server().Routes(listener);
    const Lines described = api::openapi::DescribedRoutes(listener);
    EXPECT_THAT(Without(routes, described), IsEmpty()) << listener << ": add to api/openapi/files";
    EXPECT_THAT(Without(described, routes), IsEmpty()) << listener << ": described, but no routes";
    ExpectServedAsRouted(registry, registry.server(), listener);
  }
}

TEST(Description, OfAnInstanceWithSomeRolesHasOnlyWhatItServes) {
  Registry registry;
  for (const std::string roles : {"ra", "log", "monitor"}) {
    cmd::Server& server = registry.AddInstance(roles);
    for (const std::string listener : {"api", "public", "internal"}) {
      if (server.port(listener) != 0) ExpectServedAsRouted(registry, server, listener);
    }
    // Not even in a tag, a schema or a security scheme.
    for (const char* target : {"/openapi.json", "/docs"}) {
      const std::string text = registry.Download(AddressOf(server, "internal") + target);
      for (const char* word : {"Producers", "ProducerKey", "producerToken"}) {
        EXPECT_EQ(text.contains(word), roles == "log") << roles << target << " " << word;
      }
    }
  }
}

TEST(Description, OfThePublicListenerNamesItsPublicAddress) {
  Registry registry([](cmd::Config& config) { config.ra.public_url += "/behind/a/proxy"; });
  EXPECT_EQ(registry.Public("/openapi.json")["servers"][0]["url"],
            registry.public_url + "/behind/a/proxy");
  const std::string page = registry.Download(registry.public_url + "/docs");
  EXPECT_THAT(page, HasSubstr("href=\"assets/style.css\""));
  EXPECT_THAT(page, Not(HasSubstr("=\"/")));
}

}  // namespace
}  // namespace ans::test
