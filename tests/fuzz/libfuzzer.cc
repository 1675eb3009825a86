// libFuzzer's entry points. ANS_FUZZ_TARGET names the target; without it, they are listed.
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>

#include "tests/fuzz/targets.h"

namespace {

ans::fuzz::Target& ChosenTarget() {
  static ans::fuzz::Target target;
  return target;
}

void WriteSeeds(const ans::fuzz::Target& target, const std::filesystem::path& folder) {
  std::filesystem::create_directories(folder);
  for (int number = 0; const std::string& seed : target.seeds) {
    std::ofstream(folder / ("seed-" + std::to_string(number++)), std::ios::binary) << seed;
  }
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* name = secure_getenv("ANS_FUZZ_TARGET");
  for (const ans::fuzz::Target& target : ans::fuzz::Targets()) {
    if (name != nullptr && target.name == name) {
      ChosenTarget() = target;
      if (const char* corpus = secure_getenv("ANS_FUZZ_CORPUS")) WriteSeeds(target, corpus);
      return 0;
    }
    if (name == nullptr) std::cout << target.name << '\n' << std::flush;
  }
  if (name != nullptr) std::cerr << "there is no target " << name << '\n';
  std::_Exit(name != nullptr ? 2 : 0);
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  ChosenTarget().run({reinterpret_cast<const char*>(data), size});
  return 0;
}
