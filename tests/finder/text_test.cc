#include "finder/text.h"

#include "base/text/strings.h"
#include "tests/support/expect.h"

namespace ans::test {
namespace {

TEST(FinderText, WordsAreBlindToCaseAccentsAndWidth) {
  for (const auto& [text, words] : std::vector<std::pair<std::string, std::string>>{
           {"Café CAFE cafe\u0301", "cafe cafe cafe"},
           {"Straße Łódź SØREN İstanbul Œuvre", "strasse lodz soren istanbul oeuvre"},
           {"ΟΔΌΣ οδός Ёлка", "οδοσ οδοσ елка"},
           {"ＡＢＣ１ ﬁle", "abc1 file"},
           {"book-flight.example_2 C++", "book flight example 2 c"},
           {"東京のHotel予約", "東 京 の hotel 予 約"},
           {"हिन्दी भाषा", "हिन्दी भाषा"},
           {"كَتَبَ", "كتب"},
           {"in\u200bvisible so\u00adft", "invisible soft"},
           {"a\xff"
            "b \u0301 '&|!:*",
            "ab"}}) {
    EXPECT_EQ(Join(finder::Words(text), " "), words) << text;
  }
}

TEST(FinderText, CleanTextIsOneLineThatCannotTurnItsNeighbours) {
  EXPECT_EQ(finder::Clean(" Pay\u202elap\x1b\r\n\u00a0É "), "Paylap É");
  EXPECT_EQ(finder::Clean("ééé éé", 4), "ééé");
}

}  // namespace
}  // namespace ans::test
