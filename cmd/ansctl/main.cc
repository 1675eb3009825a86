#include "cmd/ansctl/commands.h"

int main(int argc, char** argv) {
  return ans::cmd::RunCommandLine(ans::cmd::AnsctlCommands(), argc, argv);
}
