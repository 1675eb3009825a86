// libFuzzer's entry points. ANS_FUZZ_TARGET names the target; without it, they are listed.
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>

#include "tests/fuzz/mutate.h"
#include "tests/fuzz/targets.h"

// Weak, since this file is also compiled into the suite, which has no libFuzzer.
extern "C" [[gnu::weak]] std::size_t LLVMFuzzerMutate(std::uint8_t* data, std::size_t size,
                                                      std::size_t max_size);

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

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t max_size, unsigned int seed) {
  const auto mutate_bytes = [](std::string bytes) {
    const std::size_t used = bytes.size();
    bytes.resize(used + 64);
    bytes.resize(
        LLVMFuzzerMutate(reinterpret_cast<std::uint8_t*>(bytes.data()), used, bytes.size()));
    return bytes;
  };
  std::mt19937 random(seed);
  char* const text = reinterpret_cast<char*>(data);
  return ans::fuzz::Mutate({text, size}, random, mutate_bytes).copy(text, max_size);
}
