#include "base/json/json.h"

#include <bit>
#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/os/file.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans {
namespace {

using namespace std::string_literals;
using test::Fails;
using test::Must;

TEST(Json, StrictParsingRefusesWhatParsersDisagreeOn) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {R"({"a":1,"a":2})", "appears twice"},
      {R"([{"x":{"a":1,"\u0061":2}}])", "appears twice"},
      {R"("\ud800")", "surrogate"},
      {R"("\udc00")", "surrogate"},
      {"\"\xff\"", "UTF-8"},
      {"{} {}", "expected end of input"},
      {"{}\0{"s, "NUL"},
      {"1e999", "overflow"},
      {"", "end of input"},
      {std::string(65, '[') + std::string(65, ']'), "limit of 64"},
      {std::string(1'000'000, '['), "limit of 64"},
  };
  for (const auto& [text, cause] : cases) {
    EXPECT_TRUE(Fails(ParseJson(text), ErrorKind::kInvalid, cause)) << text.substr(0, 40);
  }
  EXPECT_TRUE(ParseJson(std::string(64, '[') + std::string(64, ']')));
  EXPECT_EQ(DumpJson(Must(ParseJson(R"([{"a":[1,{}]},{"a":null},2])"))),
            R"([{"a":[1,{}]},{"a":null},2])");
}

TEST(Json, ErrorsDoNotEchoTheInput) {
  EXPECT_THAT(ParseJson(R"({"key": "hunter2)").error().message,
              testing::Not(testing::HasSubstr("hunter2")));
}

TEST(Jcs, PassesThePublishedVectors) {
  const auto vectors = test::Vectors("jcs/testdata");
  if (!vectors) GTEST_SKIP() << "the RFC 8785 vectors are not here; set ANS_VECTORS";
  int count = 0;
  for (const auto& file : std::filesystem::directory_iterator(*vectors / "input")) {
    EXPECT_EQ(Canonical(Must(ParseJson(Must(ReadFile(file))))),
              Must(ReadFile(*vectors / "output" / file.path().filename())));
    ++count;
  }
  EXPECT_GE(count, 6);
}

TEST(Jcs, WritesNumbersAsEcmaScriptDoes) {
  const std::vector<std::pair<std::uint64_t, std::string>> cases{
      {0x8000000000000000, "0"},
      {0x0000000000000001, "5e-324"},
      {0xffefffffffffffff, "-1.7976931348623157e+308"},
      {0x4340000000000000, "9007199254740992"},
      {0x444b1ae4d6e2ef4f, "999999999999999900000"},
      {0x444b1ae4d6e2ef50, "1e+21"},
      {0x3eb0c6f7a0b5ed8c, "9.999999999999997e-7"},
      {0x3eb0c6f7a0b5ed8d, "0.000001"},
      {0x41b3de4355555555, "333333333.3333333"},
  };
  for (const auto& [bits, text] : cases) EXPECT_EQ(Canonical(std::bit_cast<double>(bits)), text);
}

TEST(Jcs, OrdersKeysByUtf16Unit) {
  EXPECT_EQ(Canonical({{"\uFB33", 1}, {"\U0001F600", 2}, {"", 3}}),
            "{\"\":3,\"\U0001F600\":2,\"\uFB33\":1}");
}

TEST(Fields, ErrorsNameTheWholePath) {
  const Json value = Must(ParseJson(R"({"a":{"list":[{"n":"x"}],"nul":"\u0000","none":null}})"));
  const Fields inner = Must(Must(Fields::Of(value)).Object("a"));
  const auto invalid = ErrorKind::kInvalid;
  EXPECT_TRUE(
      Fails(Must(inner.Objects("list"))[0].Int("n"), invalid, "a.list[0].n: must be a whole"));
  EXPECT_TRUE(Fails(inner.String("none"), invalid, "a.none: is required"));
  EXPECT_TRUE(Fails(inner.String("nul"), invalid, "a.nul: must not hold a NUL"));
  EXPECT_TRUE(Fails(inner.Only({"list", "none"}), invalid, "a.nul: is unknown"));
  EXPECT_EQ(Must(inner.String("none", "fallback")), "fallback");
}

}  // namespace
}  // namespace ans
