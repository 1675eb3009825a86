#include <gmock/gmock.h>

#include <csignal>
#include <cstdlib>

#include "base/telemetry/log.h"

int main(int argc, char** argv) {
  testing::InitGoogleMock(&argc, argv);
  (void)std::signal(SIGPIPE, SIG_IGN);
  const char* level = secure_getenv("ANS_TEST_LOG");
  if (!ans::log::SetLevel(level != nullptr ? level : "error")) return 2;
  return RUN_ALL_TESTS();
}
