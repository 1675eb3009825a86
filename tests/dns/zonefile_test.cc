#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/async/fiber.h"
#include "dns/providers/provider.h"
#include "tests/dns/servers.h"

namespace ans::dns {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

const Name kZone = Named("lab.test");
const Record kOurs = Txt(Named("_ans.lab.test"), "ours", 60);

std::string OwnersFile(std::uint32_t serial) {
  return fmt::format(R"(; Café "zone (
$TTL 1h
@	in soa ns hostmaster ( ; 7 is not the serial
		{} ; serial
		1d 2h 4w 1h )
	IN NS ns
ns	300 IN A 127.0.0.1
	IN 300 MX 10 mail
*.apps CNAME ns
@ CAA 0 issue "ca.example; x"
odd TYPE65280 \# 2 abcd
$ORIGIN sub.lab.test.
Note TXT "a;b" "(c"   ; kept
)",
                     serial);
}

class ZoneFile : public testing::Test {
 protected:
  std::unique_ptr<Provider> Open(const Lines& reload = {}) {
    return Must(MakeProvider(kZone, ZoneFileOptions{path, reload}));
  }
  std::unique_ptr<Provider> Save(const std::string& content) {
    dir.Write("zone", content);
    return Open();
  }
  std::string Content() { return Must(ReadFile(path)); }
  // The zone as an independent parser reads it.
  std::string Judged() {
    test::Output({"kzonecheck", "--origin", "lab.test", path});
    return test::Output({"ldns-read-zone"}, "$ORIGIN lab.test.\n" + Content());
  }

  test::TempDir dir;
  fs::path path = dir.path() / "zone";
};

TEST_F(ZoneFile, TheOwnersLinesSurviveAndTheSerialRisesWithEachChange) {
  const auto provider = Save(OwnersFile(7));
  Must(provider->Apply({.add = {kOurs}}));
  Must(provider->Apply({.add = {kOurs}}));
  EXPECT_EQ(Content(), OwnersFile(8) + "_ans.lab.test. 60 IN TXT \"ours\"\n");
  test::Output({"kzonecheck", "--origin", "lab.test", path});
  Must(provider->Apply({.remove = {kOurs}}));
  EXPECT_EQ(Content(), OwnersFile(9));
  EXPECT_EQ(Must(provider->Held({kOurs, Txt(Named("note.sub.lab.test"), "a;b(c")})).size(), 1);
}

TEST_F(ZoneFile, TheSerialWrapsAround) {
  Must(Save(OwnersFile(4294967295))->Apply({.add = {kOurs}}));
  EXPECT_THAT(Content(), testing::StartsWith(OwnersFile(0)));
}

TEST_F(ZoneFile, AFileAsPeopleSaveItGivesTheSameResult) {
  const std::string clean = OwnersFile(7);
  const std::string expected = OwnersFile(8) + ZoneLine(kOurs) + "\n";
  const auto convert = [&](const char* to) {
    return test::Output({"iconv", "-f", "UTF-8", "-t", to}, clean);
  };
  for (const std::string& saved :
       {"\xEF\xBB\xBF" + clean, test::Output({"sed", "s/$/\r/"}, clean),
        clean.substr(0, clean.size() - 1), convert("UTF-16"), convert("UTF-16BE")}) {
    Must(Save(saved)->Apply({.add = {kOurs}}));
    EXPECT_EQ(Content(), expected);
  }
  Must(Save(convert("LATIN1"))->Apply({.add = {kOurs}}));
  EXPECT_EQ(test::Output({"iconv", "-f", "LATIN1", "-t", "UTF-8", path}), expected);
}

TEST_F(ZoneFile, RemovingALineDoesNotMoveTheOneThatBorrowedItsName) {
  Must(Save(ZoneHead("lab.test") + "_ans TXT ( \"ou\"\n \"rs\" )\n ; note\n  TXT theirs\n")
           ->Apply({.remove = {kOurs}}));
  EXPECT_THAT(Judged(), HasSubstr("_ans.lab.test.\t5\tIN\tTXT\t\"theirs\""));
  EXPECT_THAT(Judged(), testing::Not(HasSubstr("\"ou")));
}

TEST_F(ZoneFile, ABrokenFileIsLeftAloneAndItsLineIsNamed) {
  const auto provider = Save(ZoneHead("lab.test"));
  for (const std::string line : {"a A 300.0.0.1", "a TXT \"open", "a MX ten mail", "a WHAT x",
                                 "a TXT ( x", "a", "$WHAT x", "a A 192.0.2.1 )"}) {
    const std::string broken = ZoneHead("lab.test") + line + "\n";
    dir.Write("zone", broken);
    EXPECT_TRUE(Fails(provider->Apply({.add = {kOurs}}), ErrorKind::kUnavailable, "line 6"))
        << line;
    EXPECT_EQ(Content(), broken);
  }
  dir.Write("zone", ZoneHead("other.test"));
  EXPECT_TRUE(Fails(provider->Apply({.add = {kOurs}}), ErrorKind::kUnavailable, "no SOA"));
  EXPECT_TRUE(MakeProvider(kZone, ZoneFileOptions{path})) << "the registry still starts";
  fs::remove(path);
  EXPECT_TRUE(Fails(provider->Apply({.add = {kOurs}}), ErrorKind::kUnavailable, path.string()));
  EXPECT_TRUE(
      Fails(MakeProvider(kZone, ZoneFileOptions{path}), ErrorKind::kInvalid, path.string()));
}

TEST_F(ZoneFile, WhatBindLoadsIsTakenAndAnIncludedSerialRises) {
  (void)dir.Write("soa head", ZoneHead("lab.test"));
  const auto provider = Save(R"($INCLUDE "soa head"
a CLASS1 1h30m AMTRELAY 10 0 0 .
b RESINFO qnamemin exterr=15
c APL
d SVCB 1 . alpn=h2 dohpath=/q{?dns}
e DS 1 ECDSAP256SHA256 SHA-256 )" +
                             std::string(64, 'a') + R"(
e NS ns
$GENERATE 1-3 h$ A 192.0.2.$
)");
  const auto judged = [&] {
    return test::Output(
        {"named-checkzone", "-i", "none", "-w", dir.path(), "-D", "lab.test", path});
  };
  ASSERT_THAT(judged(), HasSubstr("hostmaster.lab.test. 1 "));
  Must(provider->Apply({.add = {kOurs}}));
  EXPECT_THAT(judged(),
              testing::AllOf(HasSubstr("hostmaster.lab.test. 2 "), HasSubstr("\"ours\"")));
  Must(provider->Apply({.remove = {kOurs}}));
  EXPECT_THAT(judged(), testing::AllOf(HasSubstr("hostmaster.lab.test. 3 "),
                                       testing::Not(HasSubstr("ours"))));
}

TEST_F(ZoneFile, NothingIsAddedThatWouldKeepTheZoneFromLoading) {
  dir.Write("inner", "_tcp CNAME cdn.example.\n");
  dir.Write("outer", "$TTL 1h\n@ TXT theirs\n$INCLUDE inner\n");
  std::string text = ZoneHead("lab.test") +
                     "$INCLUDE outer bot\n$GENERATE 8-12/2 web${0,3,d} CNAME cdn.example.\n"
                     "old DNAME new.example.\nchild NS ns.example.\n\\065lias CNAME x\n";
  for (int i = 0; i < 100; ++i) text += fmt::format("full TXT {}\n", i);
  const auto provider = Save(text);
  for (const char* name : {"_tcp.bot", "web010", "x.old", "x.child", "alias", "full"}) {
    EXPECT_TRUE(Fails(provider->Apply({.add = {Txt(Must(kZone.Child(name)), "x")}}),
                      ErrorKind::kConflict, ""))
        << name;
  }
  EXPECT_EQ(Content(), text);
  Must(provider->Apply(
      {.add = {Txt(Named("web009.lab.test"), "x"), Txt(Named("old.lab.test"), "x")}}));
  test::Output({"named-checkzone", "-i", "none", "-w", dir.path(), "lab.test", path});

  const Record theirs = Txt(Named("bot.lab.test"), "theirs");
  EXPECT_EQ(Must(provider->Sets({theirs})).at(0).ttl, 3600);
  dir.Write("outer", "$INCLUDE outer\n");
  EXPECT_TRUE(Fails(provider->Held({theirs}), ErrorKind::kUnavailable, "include each other"));
  dir.Write("zone", ZoneHead("lab.test") +
                        "@ RRSIG SOA 13 2 5 20300101000000 20200101000000 1 lab.test. AAAA\n");
  EXPECT_TRUE(Fails(provider->Apply({.add = {kOurs}}), ErrorKind::kUnavailable, "signed"));
}

TEST_F(ZoneFile, ForAnIncludedFileThatCannotBeReadTheServersAreAsked) {
  const Knot server({{"lab.test", ZoneHead("lab.test") + "_ans CNAME elsewhere.example.\n"}});
  const Authority authority(
      {.resolvers = {server.endpoint()}, .name_servers = {{kZone, {server.endpoint()}}}});
  dir.Write("zone", ZoneHead("lab.test") + "$INCLUDE /only/in/the/servers/chroot\n");
  const auto provider = Must(MakeProvider(kZone, ZoneFileOptions{path}, &authority));
  EXPECT_TRUE(Fails(provider->Apply({.add = {kOurs}}), ErrorKind::kConflict, "CNAME"));
  Must(provider->Apply({.add = {Txt(kZone, "x")}}));
}

TEST_F(ZoneFile, WritersThatShareOnlyTheFileLoseNothing) {
  Save(ZoneHead("lab.test"));
  async::Group group;
  for (int writer = 0; writer < 4; ++writer) {
    group.Spawn([this, writer] {
      const auto provider = Open();
      for (int i = 0; i < 10; ++i) {
        EXPECT_TRUE(provider->Apply({.add = {Txt(kZone, fmt::format("{}-{}", writer, i))}}));
      }
    });
  }
  group.Join();
  const std::string zone = Judged();
  EXPECT_THAT(zone, HasSubstr(" 41 3600"));
  EXPECT_EQ(std::ranges::count(zone, '"'), 80);
}

TEST_F(ZoneFile, ALinkAndPermissionsAreKept) {
  const fs::path real = dir.Write("real", ZoneHead("lab.test"));
  fs::permissions(real, static_cast<fs::perms>(0640));
  fs::create_symlink(real, path);
  Must(Open()->Apply({.add = {kOurs}}));
  EXPECT_TRUE(fs::is_symlink(path));
  EXPECT_EQ(fs::status(real).permissions(), static_cast<fs::perms>(0640));
  EXPECT_THAT(Content(), HasSubstr("ours"));
}

TEST_F(ZoneFile, AFailedReloadIsRunAgainWhenTheChangeIsRepeated) {
  Save(ZoneHead("lab.test"));
  const fs::path copy = dir.path() / "missing" / "copy";
  const auto provider = Open({"cp", path, copy});
  EXPECT_TRUE(Fails(provider->Apply({.add = {kOurs}}), ErrorKind::kUnavailable, "reload command"));
  fs::create_directory(copy.parent_path());
  Must(provider->Apply({.add = {kOurs}}));
  EXPECT_THAT(Must(ReadFile(copy)), HasSubstr("ours"));
}

TEST_F(ZoneFile, OneOfFiftyThousandRecordsIsReplaced) {
  std::string text = ZoneHead("lab.test");
  for (int i = 0; i < 50000; ++i) text += fmt::format("_ans.h{0} TXT \"v=ans1; url={0}\"\n", i);
  const Record old = Txt(Named("_ans.h777.lab.test"), "v=ans1; url=777");
  Must(Save(text)->Apply({.add = {kOurs}, .remove = {old}}));
  const std::string content = Content();
  EXPECT_EQ(std::ranges::count(content, '\n'), 50005);
  EXPECT_FALSE(content.contains("url=777\""));
  EXPECT_TRUE(content.ends_with(ZoneLine(kOurs) + "\n"));
}

}  // namespace
}  // namespace ans::dns
