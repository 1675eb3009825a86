#include <gmock/gmock.h>

#include <nlohmann/json.hpp>
#include <random>

#include "base/text/encoding.h"
#include "cmd/config/section.h"
#include "tests/fuzz/mutate.h"
#include "tests/fuzz/targets.h"

namespace ans::fuzz {
namespace {

std::string Edited(std::string input, const Target& target, std::mt19937& random) {
  const auto below = [&](std::size_t bound) { return random() % bound; };
  for (std::size_t edits = 1 + below(3); edits > 0 && !input.empty(); --edits) {
    const std::size_t at = below(input.size());
    const std::string& other = target.seeds[below(target.seeds.size())];
    switch (below(4)) {
      case 0:
        input[at] = static_cast<char>(random());
        break;
      case 1:
        input.erase(at, 1 + below(8));
        break;
      case 2:
        input.insert(at, other.substr(below(other.size()), 1 + below(16)));
        break;
      default:
        input[at] = other[below(other.size())];
    }
  }
  return input;
}

TEST(Parsers, TakeTheirSeedsAndKeepTheirPromisesWhenThoseAreMutated) {
  // --gtest_random_seed=N gives other inputs.
  std::mt19937 random(GTEST_FLAG_GET(random_seed));
  for (const Target& target : Targets()) {
    for (const std::string& seed : target.seeds) {
      EXPECT_TRUE(target.run(seed)) << target.name << ": " << seed;
    }
    int refused = 0;
    for (int round = 0; round < 300; ++round) {
      const std::string input =
          Mutate(target.seeds[random() % target.seeds.size()], random,
                 [&](std::string bytes) { return Edited(std::move(bytes), target, random); });
      ASSERT_NO_THROW(refused += target.run(input) ? 0 : 1) << target.name << ": " << Hex(input);
    }
    EXPECT_GT(refused, 0) << target.name;
  }
}

TEST(Parsers, TomlThatUpsetsItsLibraryIsRefusedByLine) {
  for (const char* text : {"[[[", "[.a]", "[=]", "café = 1", "a = кафе"}) {
    EXPECT_THAT(cmd::ParseToml(text).error().message, testing::StartsWith("line 1: ")) << text;
  }
  EXPECT_EQ(cmd::ParseToml("'café' = 'кафе' # é").value()["café"], "кафе");
}

}  // namespace
}  // namespace ans::fuzz
