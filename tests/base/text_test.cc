#include "base/clock.h"
#include "base/digest.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"

namespace ans {
namespace {

using namespace std::string_literals;
using test::Fails;
using test::Must;

TEST(Encoding, Base64MatchesRfc4648AndHasOneSpelling) {
  for (const auto& [plain, coded] : std::vector<std::pair<std::string, std::string>>{
           {"", ""}, {"f", "Zg=="}, {"fo", "Zm8="}, {"foo", "Zm9v"}, {"\xfb\xff\0"s, "+/8A"}}) {
    EXPECT_EQ(Base64(plain), coded);
    EXPECT_EQ(Must(FromBase64(coded)), plain);
    EXPECT_EQ(Must(FromBase64Url(Base64Url(plain))), plain);
  }
  EXPECT_EQ(Base64Url("\xfb\xff"), "-_8");
  for (const char* bad : {"Zg", "Zh==", " Zm9v", "Zm9v\n", "====", "Z===", "-_8A"}) {
    EXPECT_FALSE(FromBase64(bad)) << bad;
  }
  for (const char* bad : {"Zg==", "Z", "+/8A", "Zh"}) EXPECT_FALSE(FromBase64Url(bad)) << bad;
}

TEST(Encoding, HexTakesEitherCaseAndNothingElse) {
  EXPECT_EQ(Must(FromHex("00fFa0")), "\0\xff\xa0"s);
  for (const char* bad : {"0", "0g", "-1", " 1", "0x"}) EXPECT_FALSE(FromHex(bad)) << bad;
}

TEST(Encoding, Utf8RefusesOverlongFormsAndSurrogates) {
  EXPECT_TRUE(IsUtf8("aé€😀"));
  for (const char* bad : {"\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\x80", "\xe2\x82"}) {
    EXPECT_FALSE(IsUtf8(bad)) << Printable(bad);
  }
}

TEST(Encoding, TextReadsTheSameHoweverItWasSaved) {
  for (const std::string& saved :
       {"a\né"s, "a\r\né"s, "a\ré"s, "\xef\xbb\xbf"s + "a\né", "\xff\xfe"s + "a\0\r\0\n\0\xe9\0"s,
        "\xfe\xff\0a\0\n\0\xe9"s, "a\0\n\0\xe9\0"s}) {
    EXPECT_EQ(Must(DecodeText(saved)), "a\né") << Printable(saved);
  }
  EXPECT_TRUE(Fails(DecodeText("one\ncaf\xe9"), ErrorKind::kInvalid, "line 2 is not UTF-8"));
}

TEST(Strings, OtherPeoplesTextCannotControlATerminal) {
  EXPECT_EQ(Quote("a\x1b[2J\n\xc2\x9bé\xff"), R"("a\x1b[2J\x0a\xc2\x9bé\xff")");
  EXPECT_EQ(Truncate("a€", 3), "a");
}

TEST(Digest, IsReadInEverySpellingThatCardsUse) {
  const std::string digest = Sha256("abc");
  EXPECT_EQ(FormatDigest(digest),
            "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
  for (const std::string& text : {"sha256-" + Hex(digest), "SHA256:" + Upper(Hex(digest)),
                                  "sha256-" + Base64(digest), "sha256:" + Base64Url(digest)}) {
    EXPECT_EQ(Must(ParseDigest(text)), digest) << text;
  }
  for (const std::string& bad : {Hex(digest), "sha256:abc123"s, "sha512:" + Hex(digest), ""s}) {
    EXPECT_FALSE(ParseDigest(bad)) << bad;
  }
}

TEST(Random, UuidsAreVersionFour) {
  const std::string id = NewUuid();
  EXPECT_THAT(id, testing::MatchesRegex("[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab].{16}"));
  EXPECT_TRUE(IsUuid(id));
  EXPECT_FALSE(IsUuid(id + "0"));
}

TEST(Time, ReadsRfc3339) {
  EXPECT_EQ(Must(ParseTime("2026-01-02T03:04:05Z")), FromUnixSeconds(1767323045));
  EXPECT_EQ(Must(ParseTime("2026-01-02t04:34:05.25+01:30")), FromUnixSeconds(1767323045) + 250ms);
  EXPECT_EQ(FormatTime(FromUnixSeconds(1767323045) + 999ms), "2026-01-02T03:04:05Z");
  for (const char* bad :
       {"2026-02-30T00:00:00Z", "2026-01-02T24:00:00Z", "2026-01-02T03:04:05", "",
        "0000-01-01T00:00:00Z", "0001-01-01T00:00:00+00:01", "9999-12-31T23:59:60Z"}) {
    EXPECT_FALSE(ParseTime(bad)) << bad;
  }
}

TEST(Time, DurationsNeedUnits) {
  EXPECT_EQ(Must(ParseDuration("1d2h3m4s5ms")), 26h + 3min + 4s + 5ms);
  EXPECT_EQ(FormatDuration(90min), "1h30m");
  for (const char* bad : {"", "5", "h", "-1s", "1.5h", "1w", "9999999999999d"}) {
    EXPECT_FALSE(ParseDuration(bad)) << bad;
  }
}

}  // namespace
}  // namespace ans
