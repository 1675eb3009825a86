#include "cmd/cli/describe.h"
#include <fmt/format.h>

#include "cmd/ansctl/commands.h"
#include "cmd/ansd/commands.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans::test {
namespace {

void ExpectDescribed(const cmd::Command& command, const std::string& path, std::string_view page) {
  for (const cmd::Command& subcommand : command.subcommands) {
    const std::string name = fmt::format("{} {}", path, subcommand.name);
    const std::size_t heading = page.find(fmt::format("\n   {}\n", name));
    ASSERT_NE(heading, std::string::npos) << name;
    const std::size_t example = page.find(subcommand.example, heading + name.size());
    ASSERT_NE(example, std::string::npos) << subcommand.example;
    for (const cmd::Option& option : subcommand.options)
      EXPECT_LT(page.find(option.help, heading), example) << name << " " << option.name;
    ExpectDescribed(subcommand, name, page);
  }
}

TEST(ManualPage, ShowsEveryCommandOptionAndExampleAsItIsWritten) {
  if (Exec({"sh", "-c", "command -v groff"}).exit_code != 0)
    GTEST_SKIP() << "groff is not installed";
  for (const cmd::Command& program : {cmd::AnsdCommands(), cmd::AnsctlCommands()}) {
    const ProcessOutput shown = Exec({"groff", "-man", "-ww", "-Tutf8", "-P-cbou", "-rLL=500n"},
                                     Output({BinaryDir() / program.name, "--manual"}));
    EXPECT_EQ(shown.err, "");
    ExpectDescribed(program, program.name, shown.out);
  }
}

TEST(Usage, AGroupAloneListsItsCommandsAndAWrongWordIsNamed) {
  const ProcessOutput group = Exec({BinaryDir() / "ansctl", "admin", "grant"});
  EXPECT_EQ(group.exit_code, cmd::kExitUsage);
  EXPECT_THAT(group.err, testing::HasSubstr("ansctl admin grant add"));
  const ProcessOutput typo = Exec({BinaryDir() / "ansctl", "lst"});
  EXPECT_EQ(typo.exit_code, cmd::kExitUsage);
  EXPECT_THAT(typo.err, testing::HasSubstr("not expected: lst"));
}

TEST(Completion, OffersCommandsAndOptionsAndLeavesValuesToTheShell) {
  const struct {
    std::vector<std::string> typed, offered;
  } cases[] = {
      {{"re"}, {"register", "renew", "revoke"}},
      {{"admin", "gr"}, {"grant"}},
      {{"register", "--fqdn", "admin", "--card"}, {"--card", "--card-url"}},
      {{"list", "--j"}, {"--json"}},
      {{"register", "--card", ""}, {}},
      {{"register", "--card", "-"}, {}},
      {{"nonsense"}, {}},
      {{}, {}},
  };
  for (const auto& [typed, offered] : cases)
    EXPECT_EQ(cmd::Completions(cmd::AnsctlCommands(), typed), offered);
}

}  // namespace
}  // namespace ans::test
