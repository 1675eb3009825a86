#include "base/os/file.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

TEST(Guides, ThePlatformsGuideRunsAsWritten) {
  const std::string page = Must(ReadFile(SourceDir() / "docs/platforms.md"));
  const std::string fence = "```sh\n";
  std::string script = "cd \"$0\"; PATH=$1:$PATH; export no_proxy=127.0.0.1\n";
  for (std::size_t at = 0; (at = page.find(fence, at)) != std::string::npos;) {
    at += fence.size();
    script += page.substr(at, page.find("```", at) - at);
  }
  Registry registry;
  const ProcessOutput output = Must(RunProcess(
      {.argv = {"bash", "-eo", "pipefail", "-c", script, registry.dir.path(), BinaryDir()},
       .environment = registry.environment}));
  EXPECT_EQ(output.exit_code, 0) << output.err;
  EXPECT_EQ(registry.Sql("SELECT string_agg(state, ' ' ORDER BY position) FROM ra_registrations"),
            "REVOKED ACTIVE ACTIVE");
}

}  // namespace
}  // namespace ans::test
