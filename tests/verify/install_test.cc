#include "tests/verify/scene.h"

namespace ans::test {
namespace {

using testing::HasSubstr;
using testing::Not;

std::string Shell(const std::string& script, const std::vector<std::string>& arguments,
                  const std::map<std::string, std::string>& environment = {}) {
  Command command{.argv = {"bash", "-euo", "pipefail", "-c", script, "bash"},
                  .environment = environment,
                  .timeout = 10min};
  command.argv.insert(command.argv.end(), arguments.begin(), arguments.end());
  const ProcessOutput output = Must(RunProcess(command));
  EXPECT_EQ(output.exit_code, 0) << output.out << output.err;
  return output.out;
}

constexpr const char* kServerPackages = "pqxx|libpq|-lpq|p11|nats|prometheus|CLI/|toml";

TEST(Installed, TheExampleAgentsBuildOutsideTheCheckoutAndTalkAtGold) {
#if defined(ANS_SANITIZE_ADDRESS) || defined(ANS_SANITIZE_THREAD)
  GTEST_SKIP() << "a plain program cannot link a sanitized library";
#endif
  const TempDir work;
  // The whole archive is linked, so that no part of it can need a library that is not declared.
  const std::string build = Shell(R"(
      cd "$1"
      cmake --install "$2" --prefix "$1/first" --component library
      mv first prefix
      cp -r "$3/examples" .
      echo 'set_property(TARGET greeter PROPERTY LINK_LIBRARY_OVERRIDE WHOLE_ARCHIVE,ans::verify)' \
        >>examples/CMakeLists.txt
      cmake -S examples -B out -G Ninja -DCMAKE_PREFIX_PATH="$1/prefix"
      cmake --build out --verbose | sed "s|$1||g" >commands || { cat commands; exit 1; }
      grep -q whole-archive commands)",
                                  {work.path(), BinaryDir().parent_path(), SourceDir()});
  ASSERT_FALSE(testing::Test::HasFailure()) << build;
  const std::string commands = Must(ReadFile(work.path() / "commands"));
  EXPECT_THAT(commands, Not(testing::ContainsRegex(kServerPackages)));
  EXPECT_THAT(commands, Not(HasSubstr(SourceDir())));

  Scene scene;
  const LiveAgent greeter = scene.Launch();
  const LiveAgent caller = scene.Launch();
  work.Write("server.pem", certs::ChainPem(greeter.server));
  work.Write("server.key", greeter.server_key.pem());
  work.Write("identity.pem", certs::ChainPem(caller.identity));
  work.Write("identity.key", caller.identity_key.pem());
  const std::string talk = Shell(R"(
      cd "$1"
      timeout 60 out/greeter . | { read -r address; out/caller . "$2" "$address"; })",
                                 {work.path(), greeter.host}, scene.environment);
  EXPECT_THAT(talk, HasSubstr("VERIFIED at gold: " + greeter.name() + "\nHello, " + caller.name()));
}

TEST(Manual, ShowsTheExampleAgentsAsTheyAre) {
  const std::string page = Must(ReadFile(SourceDir() / "docs/verifying.md"));
  for (const char* file : {"examples/greeter.cc", "examples/caller.cc"}) {
    EXPECT_THAT(page, HasSubstr("```cpp\n" + Must(ReadFile(SourceDir() / file)) + "```\n")) << file;
  }
}

}  // namespace
}  // namespace ans::test
