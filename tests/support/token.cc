#include "tests/support/token.h"

#include <cstdlib>

#include "base/os/file.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"
#include "tests/support/manual.h"
#include "tests/support/text.h"

namespace ans::test {

std::string NewToken(const std::filesystem::path& folder, const std::string& pin) {
  std::filesystem::create_directory(folder);
  std::string settings = folder.string() + ".conf";
  Must(WriteFileAtomically(settings, "directories.tokendir = " + folder.string() + "\n"));
  // Without these options it would ask for the PINs.
  const std::string command = Replaced(Commands("keys.md", {"PKCS#11 tokens"}), "--free",
                                       R"(--free --pin "$0" --so-pin officer)");
  Output({"env", "SOFTHSM2_CONF=" + settings, "sh", "-c", command, pin});
  return settings;
}

void UseNewToken(const std::filesystem::path& folder, const std::string& pin) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread reads this variable yet
  setenv("SOFTHSM2_CONF", NewToken(folder, pin).c_str(), 1);
}

}  // namespace ans::test
