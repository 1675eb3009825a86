#include "dns/providers/provider.h"

#include <fmt/format.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <nlohmann/json.hpp>
#include <thread>

#include "base/async/fiber.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "tests/dns/servers.h"
#include "tests/support/manual.h"

namespace ans::dns {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

// The same promises, kept by each provider with its real server.
class EveryProvider : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override {
    auto options = TestnetZones();
    if (GetParam() == "powerdns") {
      static const PowerDnsServer kServer("pdns.test", ZoneHead("pdns.test"));
      zone = "pdns.test";
      server = kServer.endpoint();
      options.push_back({Named(zone), kServer.options(), {server}});
    } else {
      zone = GetParam() == "zonefile" ? "coredns.test" : "knot.test";
      server = ServerOf(zone);
    }
    Must(zones.Configure(options, TestnetLookups()));
    host = NewHost(zone);
  }

  void Publish(const std::vector<Record>& add, const std::vector<Record>& remove = {}) {
    Must(zones.Apply({add, remove}));
    for (const auto& sighting : zones.authority().Await(add, 20s)) {
      EXPECT_EQ(sighting.presence, Presence::kServed) << sighting.detail;
    }
  }

  Zones zones;
  std::string zone;
  http::Endpoint server;
  Name host;
};

INSTANTIATE_TEST_SUITE_P(Dns, EveryProvider, testing::Values("rfc2136", "zonefile", "powerdns"),
                         [](const auto& info) { return info.param; });

TEST_P(EveryProvider, WritesAndRemovesEachKindOfRecordRepeatably) {
  const Name tlsa = Must(TlsaName(host, 443));
  const std::vector<Record> records = {
      Must(ParseRecord(host, Type::kHttps, "1 . alpn=h2 no-default-alpn")),
      Must(ParseRecord(host, Type::kA, "192.0.2.1")),
      Must(DnsAidService{"mcp", 8443, "https://x.example/a?b=c"}.At(host)), TlsaOfKey(tlsa, "key"),
      Must(AnsPointer{.url = "https://x.example/card"}.At(host))};
  Publish(records);
  Publish(records);
  EXPECT_THAT(Dig(server, host, "HTTPS"), ElementsAre("1 . alpn=h2 no-default-alpn"));
  EXPECT_THAT(
      Dig(server, host, "SVCB"),
      ElementsAre(R"(1 . alpn=mcp port=8443 key65400="https://x.example/a?b=c" key65402="mcp")"));
  EXPECT_THAT(Dig(server, tlsa, "TLSA"), ElementsAre(Upper(records[3].value)));
  EXPECT_THAT(Dig(server, records[4].name, "TXT"),
              ElementsAre("\"v=ans1; url=https://x.example/card\""));
  EXPECT_THAT(Must(zones.Held(records)), testing::UnorderedElementsAreArray(records));

  Publish({Txt(host, "done")}, records);
  Publish({}, records);
  EXPECT_THAT(Must(zones.Held(records)), IsEmpty());
  for (const auto& record : records) {
    EXPECT_THAT(Dig(server, record.name, TypeName(record.type)), IsEmpty());
  }
}

TEST_P(EveryProvider, SplitsLongTextIntoStringsOfOneRecord) {
  Publish({Txt(host, std::string(256, 'a')), Txt(host, std::string(600, 'b')),
           Txt(host, std::string(2000, 'c'))});
  const std::string a(255, 'a');
  const std::string b(255, 'b');
  EXPECT_THAT(
      Dig(server, host, "TXT"),
      ElementsAre(fmt::format(R"("{}" "a")", a),
                  fmt::format(R"("{0}" "{0}" "{1}")", b, b.substr(0, 90)), HasSubstr("ccc")));
}

TEST_P(EveryProvider, KeepsHostileTextInsideItsRecord) {
  const std::string text = "\"\nother 5 A 192.0.2.1 ; \\ ( $INCLUDE é";
  std::string parameter = text;
  if (GetParam() == "powerdns") {  // which cannot parse these in SVCB
    std::erase_if(parameter, [](char c) { return c == ';' || c == '('; });
  }
  const std::vector records = {Txt(host, text),
                               Must(Svcb(host, {.private_keys = {{65400, parameter}}}))};
  Publish(records);
  EXPECT_THAT(Dig(server, host, "TXT"),
              ElementsAre(R"("\"\010other 5 A 192.0.2.1 ; \\ ( $INCLUDE \195\169")"));
  Publish({Txt(host, "plain")}, records);
  EXPECT_THAT(Dig(server, host, "TXT"), ElementsAre("\"plain\""));
  EXPECT_THAT(Dig(server, host, "SVCB"), IsEmpty());
}

TEST_P(EveryProvider, RemovesOnlyTheValueThatItIsGiven) {
  Publish({Txt(host, "one")});
  Publish({Txt(host, "two"), Txt(host, "three")});
  Publish({Txt(host, "four")}, {Txt(host, "two"), Txt(host, "never there")});
  EXPECT_THAT(Dig(server, host, "TXT"), ElementsAre("\"four\"", "\"one\"", "\"three\""));
}

TEST_P(EveryProvider, KeepsTheOldValueWhenItsReplacementIsRefused) {
  const Name alias = Must(host.Child("alias"));
  Publish({Txt(host, "old"), Must(ParseRecord(alias, Type::kCname, "elsewhere.example."))});
  EXPECT_TRUE(Fails(zones.Apply({{Txt(host, "new"), Https(alias)}, {Txt(host, "old")}}),
                    ErrorKind::kConflict, alias.text()));
  Publish({Txt(Must(host.Child("later")), "written")});
  EXPECT_THAT(Dig(server, host, "TXT"), ElementsAre("\"old\""));
}

TEST_P(EveryProvider, RefusesTheOwnersIdentityRecordAndMalformedOnes) {
  const Record identity = Must(IdentityRecord(host, "key"));
  EXPECT_TRUE(Fails(zones.Apply({.add = {identity}}), ErrorKind::kForbidden, "owner"));
  EXPECT_TRUE(Fails(zones.Apply({.remove = {identity}}), ErrorKind::kForbidden, "owner"));
  EXPECT_TRUE(Fails(zones.Apply({.add = {{host, Type::kA, "192.0.2.1 ; x"}}}), ErrorKind::kInvalid,
                    "canonical"));
  EXPECT_THAT(Dig(server, identity.name, "TLSA"), IsEmpty());
}

TEST_P(EveryProvider, OneBadRecordFailsNoneOfItsBatch) {
  const Name alias = Must(host.Child("alias"));
  Publish({Must(ParseRecord(alias, Type::kCname, "elsewhere.example."))});
  std::vector<Status> outcomes(24);
  std::vector<Record> good;
  async::Group group;
  for (std::size_t i = 0; i < outcomes.size(); ++i) {
    const Record record = Txt(i % 10 == 5 ? alias : host, std::to_string(i));
    if (record.name == host) good.push_back(record);
    group.Spawn([&, i, record] { outcomes[i] = zones.Apply({.add = {record}}); });
  }
  group.Join();
  for (std::size_t i = 0; i < outcomes.size(); ++i) EXPECT_EQ(!outcomes[i], i % 10 == 5) << i;
  EXPECT_TRUE(AllServed(zones.authority().Await(good, 20s)));
  EXPECT_EQ(Dig(server, host, "TXT").size(), good.size());
}

const Name kLab = Named("lab.test");

TEST(Rfc2136, TakesEachAlgorithmWithOrWithoutAFinalDot) {
  for (const std::string algorithm : {"hmac-sha256", "hmac-sha512", "hmac-sha1"}) {
    const Knot knot({{"lab.test", ZoneHead("lab.test")}}, algorithm);
    Rfc2136Options options = knot.options();
    Must(Must(MakeProvider(kLab, options))->Apply({.add = {Txt(kLab, "a")}}));
    options.key.algorithm = Upper(algorithm) + ".";
    Must(Must(MakeProvider(kLab, options))->Apply({.add = {Txt(kLab, "b")}}));
    EXPECT_THAT(Dig(knot.endpoint(), kLab, "TXT"), ElementsAre("\"a\"", "\"b\"")) << algorithm;
  }
}

TEST(Rfc2136, ABadKeyFailsAtStartWithoutShowingTheSecret) {
  const std::pair<std::string, std::string> cases[] = {
      {"hmac-md4:k:c2VjcmV0", "hmac-sha256, hmac-sha512, hmac-sha1"},
      {"c2VjcmV0:k:hmac-sha256", "algorithm"},
      {"hmac-sha256:k:c2VjcmV0!", "base64"},
      {"k:c2VjcmV0", "algorithm:name:secret"}};
  for (const auto& [text, cause] : cases) {
    const auto key = TsigKey::Parse(text);
    ASSERT_TRUE(Fails(key, ErrorKind::kInvalid, cause));
    EXPECT_THAT(key.error().message, Not(HasSubstr("c2VjcmV0")));
  }
}

TEST(Rfc2136, DoesNotBelieveASuccessThatIsNotSignedForIt) {
  const SilentServer impostor;
  // It sends the update back as its answer, so the signature is there but is the wrong one.
  const std::jthread echo([&] {
    const Descriptor peer(accept(impostor.listener(), nullptr, nullptr));
    std::array<char, 1024> bytes{};
    const ssize_t size = read(peer.get(), bytes.data(), bytes.size());
    bytes[4] = static_cast<char>(bytes[4] | 0x80);
    EXPECT_EQ(write(peer.get(), bytes.data(), size), size);
  });
  const auto provider = Must(MakeProvider(
      kLab, Rfc2136Options{impostor.endpoint(), Must(TsigKey::Parse("hmac-sha256:k:c2VjcmV0"))}));
  EXPECT_TRUE(Fails(provider->Apply({.add = {Txt(kLab, "a")}}), ErrorKind::kUnavailable,
                    "without a valid TSIG"));
}

// The arrangement that the docs advise, tried with the registry's key but without its checks.
TEST(Rfc2136, AKeyLimitedByTypeCannotTakeBackADelegatedIdentityName) {
  const Name name = Named("_ans-identity._tls.agent.lab.test");
  const Knot knot({{"lab.test", ZoneHead("lab.test") + name.absolute() + " NS ns.owner.test.\n"}});
  const auto update = [&](const std::string& command) {
    return test::Exec({"knsupdate", "-y", "hmac-sha256:lab:" + knot.options().key.secret},
                      fmt::format("server 127.0.0.1 {}\nzone lab.test.\n{}\nsend\n",
                                  knot.endpoint().port, command))
        .exit_code;
  };
  EXPECT_NE(update("del " + name.absolute() + " NS"), 0);
  EXPECT_NE(update("del " + name.absolute()), 0);
  EXPECT_EQ(update("add " + ZoneLine(TlsaOfKey(name, "another key"))), 0);
  EXPECT_THAT(Dig(knot.endpoint(), name, "TLSA"), IsEmpty());
}

TEST(Zones, AKeyIsReplacedWhileRunningAndABadConfigurationChangesNothing) {
  const Knot knot({{"lab.test", ZoneHead("lab.test")}});
  Rfc2136Options stale = knot.options();
  stale.key.secret = Base64("no longer the secret");
  Zones zones;
  Must(zones.Configure({{kLab, stale}}));
  EXPECT_TRUE(Fails(zones.Apply({.add = {Txt(kLab, "a")}}), ErrorKind::kUnavailable, "TSIG key"));

  Must(zones.Configure({{kLab, knot.options()}}));
  stale.key.algorithm = "rot13";
  EXPECT_TRUE(Fails(zones.Configure({{kLab, stale}}), ErrorKind::kInvalid, "zone lab.test"));
  EXPECT_TRUE(Fails(zones.Configure({{kLab}, {kLab}}), ErrorKind::kInvalid, "twice"));
  Must(zones.Apply({.add = {Txt(kLab, "b")}}));
  EXPECT_THAT(Dig(knot.endpoint(), kLab, "TXT"), ElementsAre("\"b\""));
}

TEST(Zones, EachZoneGetsOneUpdateByLongestWholeLabelMatch) {
  const Knot knot({{"lab.test", ZoneHead("lab.test")}, {"sub.lab.test", ZoneHead("sub.lab.test")}});
  const Name child = Named("sub.lab.test");
  Zones zones;
  Must(zones.Configure({{kLab, knot.options()}, {child, knot.options()}, {Named("own.lab.test")}}));
  std::vector<Record> records;
  for (const auto* name : {"a.lab.test", "a.sub.lab.test", "notsub.lab.test", "sub.lab.test"}) {
    records.push_back(Txt(Named(name), "x"));
  }
  Must(zones.Apply({.add = records}));
  for (const auto& record : records) {
    EXPECT_THAT(Dig(knot.endpoint(), record.name, "TXT"), ElementsAre("\"x\""));
  }
  for (const Name& zone : {kLab, child}) {
    EXPECT_THAT(Dig(knot.endpoint(), zone, "SOA"), ElementsAre(HasSubstr(". 2 3600")));
  }
  EXPECT_EQ(zones.ManagedZone(Named("a.own.lab.test")), std::nullopt);
  EXPECT_TRUE(Fails(zones.Apply({.add = {Txt(Named("xlab.test"), "x")}}), ErrorKind::kForbidden,
                    "no zone"));
}

TEST(Zones, ConcurrentChangesShareUpdatesWhateverTheirSizeOrTheServersRules) {
  const Knot knot({{"lab.test", ZoneHead("lab.test")}});
  Zones zones;
  Must(zones.Configure({{kLab, knot.options()}}));
  constexpr int kCallers = 200;
  async::Group group;
  for (int i = 0; i < kCallers; ++i) {
    group.Spawn([&, i] {
      const Name name = Must(kLab.Child(std::to_string(i)));
      const Record denied{name, Type::kA, "192.0.2.1"};
      const Record record = i == 150 ? denied : Txt(name, std::string(1000, 'x'));
      EXPECT_EQ(zones.Apply({.add = {record}}).has_value(), i != 150) << i;
    });
  }
  group.Join();
  EXPECT_LT(std::stoi(Split(Dig(knot.endpoint(), kLab, "SOA").at(0), ' ').at(2)), kCallers / 2);
  EXPECT_EQ(Dig(knot.endpoint(), Named("199.lab.test"), "TXT").size(), 1);
}

TEST(Zones, ADeadZoneHoldsUpNoOther) {
  const SilentServer dead;
  auto options = TestnetZones();
  options.push_back({kLab, Rfc2136Options{dead.endpoint(), {"k", "hmac-sha256", "c2VjcmV0"}, 1h}});
  Zones zones;
  Must(zones.Configure(options, TestnetLookups()));
  Status stuck;
  async::Group group;
  group.Spawn([&] { stuck = zones.Apply({.add = {Txt(kLab, "x")}}); });
  const Descriptor update(accept(dead.listener(), nullptr, nullptr));
  Must(zones.Apply({.add = {Txt(NewHost("knot.test"), "x")}}));
  group.Cancel();
  group.Join();
  EXPECT_TRUE(Fails(stuck, ErrorKind::kUnavailable, "did not answer"));
}

TEST(PowerDns, LeavesTheOwnersValuesAndTtlAndReportsAWrongKey) {
  const PowerDnsServer server("lab.test", ZoneHead("lab.test") + "@ 77 TXT \"own\" \"er\"\n");
  const auto provider = Must(MakeProvider(kLab, server.options()));
  Must(provider->Apply({.add = {Txt(kLab, "ours", 60)}}));
  EXPECT_THAT(Must(provider->Held({Txt(kLab, "owner")})), testing::SizeIs(1));
  Must(provider->Apply({.remove = {Txt(kLab, "ours")}}));
  EXPECT_THAT(test::Output({"pdnsutil", "--config-dir=" + server.dir().path().string(), "list-zone",
                            "lab.test"}),
              testing::AllOf(HasSubstr("77\tIN\tTXT\t\"own\" \"er\""), Not(HasSubstr("ours"))));

  PowerDnsOptions options = server.options();
  options.api_key = "wrong";
  EXPECT_TRUE(Fails(Must(MakeProvider(kLab, options))->Apply({.add = {Txt(kLab, "x")}}),
                    ErrorKind::kUnavailable, "401"));
  options.url = "http://pdns.lab.test:8081";
  EXPECT_TRUE(Fails(MakeProvider(kLab, options), ErrorKind::kInvalid, "https"));
}

TEST(PowerDns, KeepsDisabledValuesAndRaisesASerialThatTheServerLeavesAlone) {
  const PowerDnsServer server("lab.test",
                              ZoneHead("lab.test") + "_a 77 TXT off\n_b TXT off\n_b TXT on\n");
  const auto sql = [&](const std::string& query) {
    return test::Output({"sqlite3", server.dir().path() / "zones.db", query});
  };
  sql("UPDATE records SET disabled = 1 WHERE content = 'off'");
  const auto provider = Must(MakeProvider(kLab, server.options()));
  const std::vector ours{Txt(Named("_a.lab.test"), "ours"), Txt(Named("_b.lab.test"), "ours")};
  Must(provider->Apply({.add = ours}));
  Must(provider->Apply({.remove = ours}));
  EXPECT_TRUE(Fails(provider->Apply({.add = {Txt(ours[0].name, "off")}}), ErrorKind::kConflict,
                    "disabled"));
  EXPECT_EQ(
      sql("SELECT name, content, ttl, disabled FROM records WHERE type = 'TXT' ORDER BY 1, 2"),
      "_a.lab.test|\"off\"|77|1\n_b.lab.test|\"off\"|5|1\n_b.lab.test|\"on\"|5|0\n");
  EXPECT_THAT(Dig(server.endpoint(), kLab, "SOA"), ElementsAre(HasSubstr(". 3 3600")));
}

TEST(Exec, HandsTheProgramJsonAndNoneOfOurEnvironment) {
  const test::TempDir dir;
  const std::string out = dir.path() / "a file; $(not run)";
  const Authority authority(TestnetLookups());
  const ExecOptions options{{"sh", "-c", R"(cat >"$0"; env >"$0.env")", out}, {{"TOKEN", "t"}}};
  Must(Must(MakeProvider(kLab, options, authority))
           ->Apply({.add = {Txt(kLab, "a\"b", 60)}, .remove = {Https(kLab)}}));
  EXPECT_EQ(Must(ParseJson(Must(ReadFile(out)))), Must(ParseJson(R"({
      "version": 1, "zone": "lab.test",
      "add": [{"name": "lab.test", "type": "TXT", "ttl": 60, "value": "a\"b", "data": "\"a\\\"b\""}],
      "remove": [{"name": "lab.test", "type": "HTTPS", "ttl": 3600, "value": "1 . alpn=h2",
                  "data": "1 . alpn=h2"}]})")));
  Lines names;
  for (const auto& line : Split(Trim(Must(ReadFile(out + ".env"))), '\n')) {
    names.push_back(Split(line, '=')[0]);
  }
  EXPECT_THAT(names, testing::IsSupersetOf({"PATH", "TOKEN"}));
  EXPECT_THAT(names, testing::IsSubsetOf({"PATH", "TOKEN", "PWD", "SHLVL", "_"}));
}

TEST(Exec, TheExitCodeSaysWhetherToTryAgain) {
  const Authority authority(TestnetLookups());
  const std::pair<ExecOptions, ErrorKind> cases[] = {
      {{{"sh", "-c", "exit 65"}}, ErrorKind::kConflict},
      {{{"sh", "-c", "exit 75"}}, ErrorKind::kUnavailable},
      {{{"false"}}, ErrorKind::kUnavailable},
      {{{"/no/such/program"}}, ErrorKind::kUnavailable},
      {{.command = {"sleep", "60"}, .timeout = 20ms}, ErrorKind::kUnavailable}};
  for (const auto& [options, kind] : cases) {
    const auto provider = Must(MakeProvider(kLab, options, authority));
    EXPECT_TRUE(Fails(provider->Apply({.add = {Txt(kLab, "x")}}), kind, "zone lab.test"));
  }
}

TEST(Exec, TheExampleInTheDocsUpdatesARealServer) {
  const test::TempDir dir;
  const auto script = dir.Write("update", test::Commands("dns-hosts.md"));
  const auto server = ServerOf("manual.test");
  const ExecOptions options{{"sh", script},
                            {{"SERVER", fmt::format("{} {}", server.address, server.port)},
                             {"KEY_FILE", dir.Write("key", Env("ANS_OWNER_TSIG"))}}};
  Zones zones;
  Must(zones.Configure({{Named("manual.test"), options, {server}}}, TestnetLookups()));
  const Name host = NewHost("manual.test");
  Must(zones.Apply({.add = {Txt(host, "a; b"), Txt(host, "c")}}));
  Must(zones.Apply({.remove = {Txt(host, "c")}}));
  EXPECT_THAT(Dig(server, host, "TXT"), ElementsAre("\"a; b\""));
  EXPECT_THAT(Must(zones.Held({Txt(host, "a; b"), Txt(host, "c")})),
              ElementsAre(Txt(host, "a; b")));
}

}  // namespace
}  // namespace ans::dns
