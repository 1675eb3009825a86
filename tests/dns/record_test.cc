#include "dns/record.h"

#include <algorithm>
#include <random>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "dns/agent_records.h"
#include "tests/dns/servers.h"

namespace ans::dns {
namespace {

const Name kHost = Named("agent.example.com");

std::string NameOfLength(std::size_t length) {
  const std::string tail = "." + std::string(60, 'b') + "." + std::string(60, 'c') + "." +
                           std::string(60, 'd') + ".example.com";
  return std::string(length - tail.size(), 'a') + tail;
}

TEST(Host, IsStoredAsLowerCaseALabels) {
  const std::pair<std::string, std::string> cases[] = {
      {"Agent.Example.COM.", "agent.example.com"},
      {"Bücher.example.com", "xn--bcher-kva.example.com"},
      {"bu\u0308cher.example.com", "xn--bcher-kva.example.com"},
      {"XN--BCHER-KVA.example.com", "xn--bcher-kva.example.com"},
      {"faß.de", "xn--fa-hia.de"},
      {"r3--x.example.com", "r3--x.example.com"},
      {"example.co.uk", "example.co.uk"},
      {"knot.test", "knot.test"},
      {NameOfLength(234), NameOfLength(234)},
  };
  for (const auto& [typed, stored] : cases) EXPECT_EQ(Must(ParseHost(typed)).text(), stored);
}

TEST(Host, IsRefusedWithTheCause) {
  const std::pair<std::string, std::string> cases[] = {
      {"", "empty"},
      {"a..example.com", "empty"},
      {"*.example.com", "wildcard"},
      {"192.0.2.1", "IP address"},
      {"192.0.2.1.", "IP address"},
      {"2001:db8::1", "IP address"},
      {"https://example.com", "scheme"},
      {"com", "public suffix"},
      {"co.uk", "public suffix"},
      {"github.io", "public suffix"},
      {"localhost", "public suffix"},
      {"_a.example.com", "letters, digits and hyphens"},
      {"-a.example.com", "hyphen"},
      {"a b.example.com", "character"},
      {std::string("a.com\0.example.com", 18), "character"},
      {"\xff.example.com", "UTF-8"},
      {"xn--a.example.com", "not a host name"},
      {std::string(64, 'a') + ".example.com", "more than 63"},
      {NameOfLength(235), "no room"},
  };
  for (const auto& [typed, cause] : cases) {
    EXPECT_TRUE(Fails(ParseHost(typed), ErrorKind::kInvalid, cause)) << typed;
  }
}

TEST(Name, RelatesByWholeLabels) {
  EXPECT_TRUE(kHost.IsWithin(kHost));
  EXPECT_TRUE(kHost.IsWithin(Named("example.com")));
  EXPECT_TRUE(kHost.IsWithin(Name()));
  EXPECT_FALSE(kHost.IsWithin(Named("ample.com")));
  EXPECT_FALSE(kHost.Parent().IsWithin(kHost));
  EXPECT_EQ(Must(kHost.Child("_443._tcp")).Parent().Parent(), kHost);
  EXPECT_TRUE(Named("com").Parent().root());
  EXPECT_TRUE(Fails(Named(NameOfLength(252)).Child("a"), ErrorKind::kInvalid, "more than 253"));
}

TEST(Name, WhateverIsAcceptedReadsBackTheSameAndCanCarryEveryRecord) {
  std::seed_seq seed{1};
  std::mt19937 random(seed);
  const Lines pieces = {"a", "Z", "7", "-", ".", ".", "_", "é", "xn--", "*", " ", "。", "com"};
  int accepted = 0;
  for (int i = 0; i < 10000; ++i) {
    std::string text;
    for (auto count = 1 + random() % 8; count > 0; --count)
      text += pieces[random() % pieces.size()];
    const auto host = ParseHost(text);
    if (!host) continue;
    ++accepted;
    EXPECT_EQ(Must(ParseHost(host->text())), *host) << text;
    EXPECT_TRUE(IsIdentityName(Must(IdentityRecord(*host, "key")).name)) << text;
  }
  EXPECT_GT(accepted, 100);
}

TEST(Record, HasOneSpellingHoweverAZoneFileWritesIt) {
  const struct {
    Type type;
    std::string written, value;
  } cases[] = {
      {Type::kTxt, R"("a;b" "\"c\"" d\010 ; comment)", "a;b\"c\"d\n"},
      {Type::kTxt, R"("")", ""},
      {Type::kAaaa, "2001:DB8:0::1", "2001:db8::1"},
      {Type::kCname, "Target.Example.", "target.example."},
      {Type::kTlsa, "3 1 1 ( AB\n cd )", "3 1 1 abcd"},
      {Type::kTlsa, R"(\# 5 030101ABCD)", "3 1 1 abcd"},
      {Type::kHttps, R"(1 . alpn="h2")", "1 . alpn=h2"},
      {Type::kHttps, "1 . alpn=h2,http/1.1 no-default-alpn",
       "1 . alpn=h2,http/1.1 no-default-alpn"},
      {Type::kHttps, "0 Pool.example.", "0 pool.example."},
      {Type::kSvcb, "1 . ipv6hint=::1 port=8443 ipv4hint=192.0.2.1,192.0.2.2 mandatory=port",
       "1 . mandatory=port port=8443 ipv4hint=192.0.2.1,192.0.2.2 ipv6hint=::1"},
      {Type::kSvcb, R"(1 . key65400="a;b c" key65401=x)", R"(1 . key65400="a;b c" key65401="x")"},
  };
  for (const auto& [type, written, value] : cases) {
    const Record record = Must(ParseRecord(kHost, type, written));
    EXPECT_EQ(record.value, value);
    EXPECT_EQ(Must(ParseRecord(kHost, type, ZoneData(record))), record);
  }
}

TEST(Record, MalformedDataIsRefused) {
  const std::pair<Type, std::string> cases[] = {
      {Type::kTxt, "\"open"},          {Type::kTxt, R"(\999)"},     {Type::kTxt, ""},
      {Type::kTxt, "a\nb 5 A ::1"},    {Type::kA, "192.0.2"},       {Type::kTlsa, "3 1 256 ab"},
      {Type::kTlsa, "3 1 1 abc"},      {Type::kTlsa, R"(\# 1 03)"}, {Type::kHttps, "1 . port=x"},
      {Type::kHttps, "1 . ( alpn=h2"},
  };
  for (const auto& [type, data] : cases) {
    EXPECT_TRUE(Fails(ParseRecord(kHost, type, data), ErrorKind::kInvalid, "")) << data;
  }
}

TEST(Record, NoBytesEscapeTheirLine) {
  std::string every_byte;
  for (int byte = 0; byte < 256; ++byte) every_byte += static_cast<char>(byte);
  for (const Record& record :
       {Txt(kHost, every_byte), Must(Svcb(kHost, {.private_keys = {{65400, every_byte}}})),
        Record{kHost, Type::kA, "192.0.2.1\nb 5 A 192.0.2.2"}}) {
    const std::string line = ZoneLine(record);
    EXPECT_TRUE(std::ranges::all_of(line, [](char c) { return c >= ' ' && c <= '~'; })) << line;
  }
  EXPECT_EQ(ZoneLine(Txt(kHost, "a\"b", 60)), R"(agent.example.com. 60 IN TXT "a\"b")");
  EXPECT_TRUE(Fails(Svcb(kHost, {.alpn = {"h2 port=1"}}), ErrorKind::kInvalid, "alpn"));
}

TEST(Tlsa, MatchesByItsOwnSelectorAndMatchingType) {
  const std::string sha512 = test::Output({"sha512sum"}, "key").substr(0, 128);
  const std::pair<std::string, bool> cases[] = {
      {TlsaOfKey(kHost, "key").value, true},
      {TlsaOfCertificate(kHost, "certificate").value, true},
      {"3 1 2 " + sha512, true},
      {"3 1 0 " + Hex("key"), true},
      {"3 0 1 " + Hex(Sha256("key")), false},
      {"3 1 1 " + Hex(Sha256("certificate")), false},
      {"3 2 1 " + Hex(Sha256("key")), false},
      {"3 1 3 " + Hex(Sha256("key")), false},
  };
  for (const auto& [value, matches] : cases) {
    EXPECT_EQ(Must(Tlsa::Parse(value)).Matches("certificate", "key"), matches) << value;
  }
}

TEST(Tlsa, OfAKeyOutlivesItsCertificate) {
  const Record record = TlsaOfKey(kHost, "key");
  EXPECT_EQ(record.value, "3 1 1 " + test::Output({"sha256sum"}, "key").substr(0, 64));
  EXPECT_TRUE(Must(Tlsa::Parse(record.value)).Matches("renewed certificate", "key"));
}

TEST(AgentRecords, AreSpelledAsClientsExpect) {
  const std::string url = "https://x.example/a?b=c";
  const std::pair<Result<Record>, std::string> cases[] = {
      {AnsPointer{.url = url}.At(kHost), "_ans.agent.example.com. 3600 IN TXT \"v=ans1; url=URL\""},
      {AnsPointer{url, "v1.2.3", "mcp"}.At(kHost),
       "\"v=ans1; version=v1.2.3; p=mcp; mode=direct; url=URL\""},
      {RaBadge{url, "ra-prime", "v1.5.0"}.At(kHost, 60),
       "_ra-badge.agent.example.com. 60 IN TXT "
       "\"v=ra-badge1; url=URL; registrar=ra-prime; version=v1.5.0\""},
      {AnsBadge{url, "v1.5.0"}.At(kHost),
       "_ans-badge.agent.example.com. 3600 IN TXT \"v=ans-badge1; version=v1.5.0; url=URL\""},
      {DnsAidService{"a2a"}.At(kHost), R"( SVCB 1 . alpn=a2a port=443 key65402="a2a")"},
      {DnsAidService{"mcp", 8443, "https://agent.example.com/.well-known/m.json", "abc"}.At(kHost),
       R"(1 . alpn=mcp port=8443 key65400="https://agent.example.com/.well-known/m.json" )"
       R"(key65401="YWJj" key65402="mcp" key65409="m.json")"},
  };
  for (auto [record, ending] : cases) {
    if (const auto at = ending.find("URL"); at != std::string::npos) ending.replace(at, 3, url);
    EXPECT_THAT(ZoneLine(Must(record)), testing::EndsWith(ending));
  }
}

TEST(AgentRecords, AreReadInAnyOrderButNeverAmbiguously) {
  const RaBadge badge = Must(RaBadge::Parse("url=https://x/?a=b ;new=1;V=ra-badge1;registrar=r;"));
  EXPECT_EQ(badge.url, "https://x/?a=b");
  EXPECT_EQ(badge.registrar, "r");
  EXPECT_EQ(Must(AnsBadge::Parse("v=ans-badge1; version=v1.0.0; url=u")).version, "v1.0.0");
  EXPECT_EQ(Must(AnsPointer::Parse("v=ans1; p=mcp; url=u")).protocol, "mcp");
  EXPECT_TRUE(Fails(AnsPointer::Parse("v=ans1; url=a; url=b"), ErrorKind::kInvalid, "twice"));
  EXPECT_TRUE(Fails(AnsPointer::Parse("v=ans1"), ErrorKind::kInvalid, "no url"));
  EXPECT_TRUE(Fails(AnsPointer::Parse("v=spf1 -all"), ErrorKind::kInvalid, "not v=ans1"));
}

TEST(AgentRecords, AFieldCannotAddAnother) {
  for (const std::string url : {"https://x/;url=https://y", "https://x/ y", "https://x/\n", ""}) {
    EXPECT_TRUE(Fails(AnsPointer{.url = url}.At(kHost), ErrorKind::kInvalid, "url:")) << url;
  }
}

}  // namespace
}  // namespace ans::dns
