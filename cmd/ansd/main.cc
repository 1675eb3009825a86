#include "cmd/ansd/commands.h"

int main(int argc, char** argv) {
  return ans::cmd::RunCommandLine(ans::cmd::AnsdCommands(), argc, argv);
}
