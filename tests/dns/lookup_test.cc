#include <fmt/format.h>

#include "base/async/fiber.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "dns/lookup/authority.h"
#include "dns/lookup/resolver.h"
#include "tests/dns/servers.h"

namespace ans::dns {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

// Knot and CoreDNS differ in how they answer for aliases, wildcards and empty names.
class EveryServer : public testing::TestWithParam<std::string> {
 protected:
  EveryServer() { Must(zones.Configure(TestnetZones(), TestnetLookups())); }

  // Adds lines of a zone file, in which % stands for `base`.
  void Own(Lines lines) {
    const Record marker = Txt(Below("marker"), test::UniqueLabel());
    for (auto& line : lines) line = Join(Split(line, '%'), base.absolute());
    if (GetParam() == "knot.test") {
      for (auto& line : lines) line.insert(0, "add ");
      OwnerUpdate(GetParam(), lines);
    } else {
      const std::string& path = Env("ANS_TESTNET_ZONE_FILE");
      Must(WriteFileAtomically(path, Must(ReadFile(path)) + Join(lines, "\n") + "\n"));
    }
    Must(zones.Apply({.add = {marker}}));
    ASSERT_TRUE(AllServed(authority.Await({marker}, 20s)));
  }
  [[nodiscard]] Name Below(std::string_view labels) const { return Must(base.Child(labels)); }

  Zones zones;
  const Authority& authority = zones.authority();
  Name base = NewHost(GetParam());
};

INSTANTIATE_TEST_SUITE_P(Dns, EveryServer, testing::Values("knot.test", "coredns.test"),
                         [](const auto& info) { return Split(info.param, '.')[0]; });

TEST_P(EveryServer, AChallengeFollowsOnlyExplicitAliases) {
  Own({"_acme-challenge.chain.% 5 CNAME hop.%", "hop.% 5 CNAME end.manual.test.",
       "*.wild.% 5 CNAME elsewhere.%", "_acme-challenge.same.% 5 CNAME target.%",
       "*.same.% 5 CNAME other.%", "_acme-challenge.loop.% 5 CNAME back.%",
       "back.% 5 CNAME _acme-challenge.loop.%"});
  const std::pair<std::string, Name> cases[] = {
      {"plain", Below("_acme-challenge.plain")},
      {"chain", Named("end.manual.test")},
      {"wild", Below("_acme-challenge.wild")},
      {"deep.wild", Below("_acme-challenge.deep.wild")},
      {"same", Below("target")},
  };
  for (const auto& [host, name] : cases)
    EXPECT_EQ(Must(authority.ChallengeName(Below(host))), name);
  EXPECT_TRUE(Fails(authority.ChallengeName(Below("loop")), ErrorKind::kInvalid, "loop"));
}

TEST_P(EveryServer, AHostIsToldFromAnAliasAndFromAWildcard) {
  Own({"*.wild.% 5 A 192.0.2.1", "*.wild.% 5 AAAA 2001:db8::1", "own.wild.% 5 A 192.0.2.2",
       "alias.% 5 CNAME own.wild.%", "*.aliases.% 5 CNAME cdn.manual.test.", "apex.% 5 A 192.0.2.3",
       "*.apex.% 5 A 192.0.2.3", "*.one.% 5 A 192.0.2.4", "all.one.% 5 A 192.0.2.4",
       "*.all.one.% 5 A 192.0.2.4"});
  const struct {
    std::string host;
    bool alias, wildcard;
    Lines values;
  } cases[] = {
      {"nothing", false, false, {}},
      {"own.wild", false, false, {"192.0.2.2"}},
      {"apex", false, false, {"192.0.2.3"}},
      {"all.one", false, false, {"192.0.2.4"}},
      {"any.wild", false, true, {"192.0.2.1", "2001:db8::1"}},
      {"a.b.wild", false, true, {"192.0.2.1", "2001:db8::1"}},
      {"alias", true, false, {Below("own.wild").absolute()}},
      {"any.aliases", true, true, {"cdn.manual.test."}},
  };
  for (const auto& [host, alias, wildcard, values] : cases) {
    const HostState state = Must(authority.Inspect(Below(host)));
    Lines found;
    for (const auto& record : state.records) found.push_back(record.value);
    EXPECT_EQ(std::tie(state.alias, state.wildcard, found), std::tie(alias, wildcard, values))
        << host;
  }
}

TEST_P(EveryServer, AWildcardsAddressIsKeptByPublishingIt) {
  Own({"*.% 5 A 192.0.2.1"});
  const Name host = Below("agent");
  auto records = Must(authority.Inspect(host)).records;
  EXPECT_THAT(Must(zones.Held(records)), IsEmpty());
  records.push_back(Txt(Below("_ans.agent"), "x"));
  Must(zones.Apply({.add = records}));
  ASSERT_TRUE(AllServed(authority.Await(records, 20s)));
  EXPECT_THAT(Dig(ServerOf(GetParam()), host, "A"), ElementsAre("192.0.2.1"));
  EXPECT_EQ(Must(zones.Held(records)).size(), 2);
}

TEST_P(EveryServer, ANameExistsIfAnythingIsAtOrBelowIt) {
  Own({"_ans.empty.% 5 TXT x", "dangling.% 5 CNAME nowhere.%"});
  EXPECT_TRUE(Must(authority.Exists(Below("empty"))));
  EXPECT_TRUE(Must(authority.Exists(Below("dangling"))));
  EXPECT_FALSE(Must(authority.Exists(Below("nowhere"))));
}

TEST_P(EveryServer, ACheckSaysWhatIsThereInstead) {
  Own({"% 5 TXT other", "_ans.% 5 CNAME %"});
  const auto sightings = authority.Check(
      {Txt(base, "wanted"), Txt(Below("_ans"), "other"), Txt(Below("none"), "x"), Https(base)});
  EXPECT_EQ(sightings[0].presence, Presence::kAbsent);
  EXPECT_THAT(sightings[0].found, ElementsAre("other"));
  EXPECT_EQ(sightings[1].presence, Presence::kServed);
  EXPECT_EQ(sightings[2].presence, Presence::kAbsent);
  EXPECT_THAT(sightings[3].detail, HasSubstr("has no HTTPS"));
}

Resolver TestnetResolver(const std::string& anchors = Env("ANS_DNSSEC_ANCHORS")) {
  return Must(Resolver::Create({{Server("ANS_DNS")}, anchors}));
}

TEST_P(EveryServer, RecordsAndTheirAbsenceAreSecureAndNeverStale) {
  const Resolver resolver = TestnetResolver();
  const Record record = TlsaOfKey(Must(TlsaName(base, 443)), "key");
  const Answer before = Must(resolver.Lookup(record.name, Type::kTlsa));
  EXPECT_EQ(before.security, Security::kSecure) << before.reason;
  EXPECT_THAT(before.records, IsEmpty());

  Own({ZoneLine(record)});
  const Answer after = Must(resolver.Lookup(record.name, Type::kTlsa));
  EXPECT_EQ(after.security, Security::kSecure) << after.reason;
  EXPECT_THAT(after.records, ElementsAre(record));
  const test::TempDir dir;
  EXPECT_THAT(test::Output({"drill", "-i", dir.Write("packet", Hex(after.packet))}),
              HasSubstr("RRSIG\tTLSA"));

  std::string anchors = "trust-anchors {\n";
  for (const auto& line : Split(Trim(Must(ReadFile(Env("ANS_DNSSEC_ANCHORS")))), '\n')) {
    const Lines words = Split(line, ' ');
    const auto ds = words.end() - 4;
    anchors += fmt::format("{} static-ds {} {} {} \"{}\";\n", words[0], ds[0], ds[1], ds[2], ds[3]);
  }
  EXPECT_THAT(test::Output({"delv", "@127.0.0.1", "-p", std::to_string(Server("ANS_DNS").port),
                            "-a", dir.Write("anchors", anchors + "};\n"), "+root=" + GetParam(),
                            record.name.absolute(), "TLSA"}),
              HasSubstr("; fully validated"));
}

const Name kUnsigned = Named("unsigned.test");

TEST(Authority, ARecordIsServedOnlyOnceTheLaggingServerHasIt) {
  const Knot lagging({{"unsigned.test", ZoneHead("unsigned.test")}});
  AuthorityOptions options = TestnetLookups();
  options.name_servers[kUnsigned] = {ServerOf("unsigned.test"), lagging.endpoint()};
  const Authority authority(options);
  const Record record = Txt(NewHost("unsigned.test"), "token");
  OwnerUpdate("unsigned.test", {"add " + ZoneLine(record)});
  const Sighting early = authority.Await({record}, 20ms).at(0);
  EXPECT_EQ(early.presence, Presence::kAbsent);
  EXPECT_THAT(early.detail, HasSubstr(lagging.endpoint().text()));

  async::Group group;
  group.Spawn([&] { EXPECT_TRUE(AllServed(authority.Await({record}, 20s))); });
  Must(Must(MakeProvider(kUnsigned, lagging.options()))->Apply({.add = {record}}));
  group.Join();
}

TEST(Authority, AServerThatCannotBeAskedIsNotAnAbsence) {
  const SilentServer silent;
  const Knot lame({{"lab.test", ZoneHead("lab.test")}});
  const Record record = Txt(NewHost("unsigned.test"), "token");
  OwnerUpdate("unsigned.test", {"add " + ZoneLine(record)});
  for (const auto& broken : {silent.endpoint(), lame.endpoint()}) {
    AuthorityOptions options = TestnetLookups();
    options.timeout = 500ms;
    options.name_servers[kUnsigned] = {ServerOf("unsigned.test"), broken};
    const Authority authority(options);
    const Sighting sighting = authority.Check({record}).at(0);
    EXPECT_EQ(sighting.presence, Presence::kUnknown);
    EXPECT_THAT(sighting.detail, HasSubstr(broken.text()));
    EXPECT_TRUE(Fails(authority.Exists(NewHost("unsigned.test")), ErrorKind::kUnavailable, ""));
  }
}

// A server with an old copy of the zone stands for a resolver that has cached NXDOMAIN.
TEST(Authority, FindsServersThroughTheResolverButNeverBelievesItsCache) {
  const Knot stale({{"unsigned.test", ZoneHead("unsigned.test")}});
  AuthorityOptions options{.resolvers = {stale.endpoint()}, .port = ServerOf("unsigned.test").port};
  const Record record = Txt(Must(NewHost("unsigned.test").Child(kChallengePrefix)), "token");
  OwnerUpdate("unsigned.test", {"add " + ZoneLine(record)});
  ASSERT_THAT(Dig(stale.endpoint(), record.name, "TXT"), IsEmpty());

  const Sighting guarded = Authority(options).Check({record}).at(0);
  EXPECT_EQ(guarded.presence, Presence::kUnknown);
  EXPECT_THAT(guarded.detail, HasSubstr("ns.unsigned.test has no public address"));

  options.allowed_ranges = {Must(http::AddressRange::Parse("127.0.0.1"))};
  EXPECT_TRUE(AllServed(Authority(options).Check({record})));
  EXPECT_EQ(Must(Authority(options).Locate(record.name)).zone, kUnsigned);
}

TEST(Authority, FollowsADelegationAndSeesADomainLapse) {
  const Knot parent({{"test", ZoneHead("test") + "unsigned NS ns.test.\n"}});
  const Authority authority({.resolvers = {parent.endpoint()},
                             .name_servers = {{Named("test"), {parent.endpoint()}}},
                             .allowed_ranges = {Must(http::AddressRange::Parse("127.0.0.1"))},
                             .port = ServerOf("unsigned.test").port});
  const Record record = Txt(NewHost("unsigned.test"), "token");
  OwnerUpdate("unsigned.test", {"add " + ZoneLine(record)});
  EXPECT_TRUE(AllServed(authority.Check({record})));
  EXPECT_TRUE(Must(authority.Exists(record.name)));
  EXPECT_FALSE(Must(authority.Exists(Named("agent.lapsed.test"))));
}

TEST(Authority, FindsAChildOnItsParentsServerAndAPrivateZoneThatOnlyTheResolverKnows) {
  const Knot both({{"lab.test", ZoneHead("lab.test") + "sub NS ns.sub\nns.sub A 127.0.0.1\n"},
                   {"sub.lab.test", ZoneHead("sub.lab.test") + "alias CNAME ns.lab.test.\n"}});
  const Knot resolver({{"lab.test", ZoneHead("lab.test")},
                       {"sub.lab.test", ZoneHead("sub.lab.test")},
                       {"corp.lab.test", ZoneHead("corp.lab.test")}});
  const Authority authority({.resolvers = {resolver.endpoint()},
                             .allowed_ranges = {Must(http::AddressRange::Parse("127.0.0.1"))},
                             .port = both.endpoint().port});
  for (const auto& [host, zone] :
       {std::pair("a.b.lab.test", "lab.test"), std::pair("a.sub.lab.test", "sub.lab.test"),
        std::pair("alias.sub.lab.test", "sub.lab.test"),
        std::pair("a.corp.lab.test", "corp.lab.test")}) {
    EXPECT_EQ(Must(authority.Locate(Named(host))).zone, Named(zone)) << host;
  }
}

TEST(Resolver, AnUnsignedZoneIsInsecureAndGivesItsAddresses) {
  const Name host = NewHost("unsigned.test");
  const Name alias = Must(host.Child("www"));
  OwnerUpdate("unsigned.test", {"add " + host.absolute() + " 5 AAAA 2001:db8::1",
                                "add " + host.absolute() + " 5 A 192.0.2.1",
                                "add " + alias.absolute() + " 5 CNAME " + host.absolute()});
  const Resolver resolver = TestnetResolver();
  EXPECT_EQ(Must(resolver.Lookup(host, Type::kA)).security, Security::kInsecure);
  EXPECT_THAT(Must(resolver.Addresses(alias.text())), ElementsAre("192.0.2.1", "2001:db8::1"));
  EXPECT_TRUE(
      Fails(resolver.Addresses("none." + host.text()), ErrorKind::kUnavailable, "no address"));
}

TEST(Resolver, AWrongKeyOrStrippedSignaturesAreBogus) {
  const Name name = Named("ns.knot.test");
  const test::TempDir dir;
  const Resolver misled =
      TestnetResolver(dir.Write("anchors", "knot.test. IN DS 1 13 2 " + std::string(64, 'a')));
  EXPECT_TRUE(Fails(misled.Addresses(name.text()), ErrorKind::kUnavailable, "fails DNSSEC"));

  const Knot stripping({{"knot.test", ZoneHead("knot.test")}});
  const ZoneServers at{Named("knot.test"), {{"stripping", {stripping.endpoint()}}}};
  for (const Answer& answer : {Must(misled.Lookup(name, Type::kA)),
                               Must(TestnetResolver().LookupAll({{name, Type::kA}}, &at).at(0))}) {
    EXPECT_EQ(answer.security, Security::kBogus);
    EXPECT_THAT(answer.records, IsEmpty());
    EXPECT_THAT(answer.reason, HasSubstr("knot.test"));
  }
}

TEST(Resolver, ValidatesAtTheZonesOwnServersWhenItsUpstreamIsDown) {
  const SilentServer down;
  Zones zones;
  Must(zones.Configure(TestnetZones(), TestnetLookups()));
  const Name name = Named("ns.manual.test");
  ResolverOptions options{{down.endpoint()}, Env("ANS_DNSSEC_ANCHORS")};
  const Resolver resolver = Must(Resolver::Create(options));
  const ZoneServers at = Must(zones.authority().Locate(name));
  async::Group group;
  for (int i = 0; i < 16; ++i) {
    group.Spawn([&] {
      for (const auto& answer : resolver.LookupAll({{name, Type::kA}, {name, Type::kTxt}}, &at)) {
        EXPECT_TRUE(answer && answer->security == Security::kSecure);
      }
    });
  }
  group.Join();
  options.timeout = 50ms;
  EXPECT_TRUE(Fails(Must(Resolver::Create(options)).Lookup(name, Type::kA), ErrorKind::kUnavailable,
                    "no answer"));
}

TEST(Resolver, TrustAnchorsAreReadAsSavedOrRefused) {
  const test::TempDir dir;
  const std::string saved =
      test::Output({"sed", "s/$/\r/", Env("ANS_DNSSEC_ANCHORS")}).insert(0, "\xEF\xBB\xBF");
  EXPECT_EQ(
      Must(TestnetResolver(dir.Write("saved", saved)).Lookup(Named("coredns.test"), Type::kNs))
          .security,
      Security::kSecure);
  ResolverOptions options{.upstreams = {Server("ANS_DNS")}};
  EXPECT_TRUE(Resolver::Create(options)) << "the root's anchors are the default";
  for (const auto* content : {"", "; DS\n", "knot.test. IN DS nonsense"}) {
    options.trust_anchors = dir.Write("bad", content);
    EXPECT_TRUE(Fails(Resolver::Create(options), ErrorKind::kInvalid, "DS or DNSKEY")) << content;
  }
}

}  // namespace
}  // namespace ans::dns
