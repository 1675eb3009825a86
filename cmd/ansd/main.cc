#include "cmd/ansd/commands.h"

// For jemalloc. By default it keeps freed memory for 10 s in each of four arenas a core, so what a
// long CRL had needed came on top of the next load. MALLOC_CONF overrides this.
extern "C" {
// NOLINTNEXTLINE(readability-identifier-naming,cppcoreguidelines-avoid-non-const-global-variables)
const char* malloc_conf = "narenas:2,dirty_decay_ms:1000";
}

int main(int argc, char** argv) {
  return ans::cmd::RunCommandLine(ans::cmd::AnsdCommands(), argc, argv);
}
