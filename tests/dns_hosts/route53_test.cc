#include <fmt/format.h>

#include <pugixml.hpp>

#include "base/os/file.h"
#include "cmd/config/config.h"
#include "dns/agent_records.h"
#include "dns/ledger/piecemeal.h"
#include "tests/dns/servers.h"
#include "tests/dns_hosts/aws.h"
#include "tests/dns_hosts/life.h"

namespace ans::test {
namespace {

using dns::Named;
using dns::Txt;

class Route53 : public testing::Test {
 protected:
  Route53() { aws.passes_to_knot = false; }

  dns::Zones& Through(const dns::Route53Options& options) {
    Must(zones.Configure({{host.Parent(), options}}, dns::TestnetLookups()));
    return zones;
  }
  Status Add(const std::string& text) { return zones.Apply({.add = {Txt(host, text)}}); }
  void Own(const std::string& name, const char* type, const std::string& value) {
    aws.Upsert(
        fmt::format("<Name>{}</Name><Type>{}</Type><TTL>77</TTL><ResourceRecords><ResourceRecord>"
                    "<Value>{}</Value></ResourceRecord></ResourceRecords>",
                    name, type, value));
  }

  Aws aws;
  dns::Name host = dns::NewHost("manual.test");
  dns::Zones zones;
};

TEST_F(Route53, AnAgentLivesItsWholeLife) {
  aws.passes_to_knot = true;
  aws.throttled_calls = 3;
  aws.pending_polls = 2;
  Registry registry(ManualZoneThrough(aws.options()));
  registry.Ok(registry.admin, "POST", "/admin/grants",
              {{"subtree", "manual.test"}, {"provider_id", registry.provider.id}});
  LiveAWholeLife(registry, "manual.test");
  EXPECT_THAT(aws.Listing("manual.test"), Not(HasSubstr("agent-")));
}

TEST_F(Route53, TextIsQuotedWithOctalEscapesAndSplit) {
  const std::vector records{Txt(host, "a \"b\" \\ <&> é\n\\303"), Txt(host, std::string(300, 'x'))};
  Must(Through(aws.options()).Apply({.add = records}));
  pugi::xml_document listing;
  listing.load_string(aws.Listing(host.text()).c_str());
  std::vector<std::string> values;
  for (const auto& value : listing.select_nodes("//Value"))
    values.emplace_back(value.node().child_value());
  EXPECT_THAT(values, ElementsAre(R"("a \"b\" \\ <&> \303\251\012\\303")",
                                  fmt::format(R"("{}" "{}")", std::string(255, 'x'),
                                              std::string(45, 'x'))));
  EXPECT_EQ(Must(zones.Held(records)), records);
  Must(zones.Apply({.remove = records}));
  EXPECT_THAT(aws.Listing(host.text()), Not(HasSubstr(host.text())));
  Must(zones.Apply({.add = records}));
  EXPECT_EQ(Must(zones.Held(records)), records);
}

TEST_F(Route53, AValueThatTheOwnerAddsBetweenOurReadAndOurWriteSurvives) {
  Must(Through(aws.options()).Apply({.add = {Txt(host, "first")}}));
  aws.before_change = [&] {
    aws.Upsert(
        "<Name>" + host.text() +
        "</Name><Type>TXT</Type><TTL>77</TTL><ResourceRecords><ResourceRecord><Value>\"first\""
        "</Value></ResourceRecord><ResourceRecord><Value>\"theirs\"</Value></ResourceRecord>"
        "</ResourceRecords>");
  };
  Must(Add("second"));
  EXPECT_THAT(Must(zones.Sets({Txt(host, "")})),
              ElementsAre(Txt(host, "first"), Txt(host, "second"), Txt(host, "theirs")));
}

TEST_F(Route53, ARecordIsFoundOnALaterPage) {
  for (int i = 10; i < 55; ++i) Own(fmt::format("_{}.{}", i, host.text()), "TXT", "\"filler\"");
  Own(fmt::format("_ans.{}", host.text()), "TXT", "\"last\"");
  Own(fmt::format("_ans.{}-2.manual.test", host.first_label()), "TXT", "\"a neighbour's\"");
  const dns::Record last = Txt(Must(host.Child("_ans")), "last");
  const std::vector<dns::Record> found = Must(Through(aws.options()).Sets({last}));
  ASSERT_THAT(found, ElementsAre(last));
  EXPECT_EQ(found[0].ttl, 77);
}

TEST_F(Route53, AnUpdateEndsOnlyOnceItIsInSync) {
  dns::Route53Options options = aws.options();
  aws.pending_polls = 3;
  Must(Through(options).Apply({.add = {Txt(host, "a")}}));
  EXPECT_EQ(aws.pending_polls, 0);

  options.sync_timeout = 1ms;
  aws.pending_polls = 1000;
  EXPECT_TRUE(
      Fails(Through(options).Apply({.add = {Txt(host, "b")}}), ErrorKind::kUnavailable, "yet"));
  EXPECT_FALSE(Add("b")) << "a repeat has nothing to send, and still waits";
  aws.pending_polls = 0;
  Must(Add("b"));
  EXPECT_EQ(aws.changes, 2);
}

TEST_F(Route53, ThrottlingThatLastsIsReportedAndNotHammered) {
  dns::Route53Options options = aws.options();
  options.timeout = 500ms;
  aws.throttled_calls = 1000;
  EXPECT_TRUE(
      Fails(Through(options).Apply({.add = {Txt(host, "a")}}), ErrorKind::kUnavailable, "rate"));
  EXPECT_GE(aws.throttled_calls, 990);
}

TEST_F(Route53, ChangesThatDoNotFitInOneRequestAreSentInSeveral) {
  std::vector<dns::Record> records;
  records.reserve(20);
  for (int i = 0; i < 20; ++i) {
    records.push_back(Txt(Must(host.Child(fmt::format("_{}", i))), std::string(3000, 'x')));
  }
  aws.on_call = [](const http::Request& request) { EXPECT_LT(request.body.size(), 36000); };
  EXPECT_THAT(Must(dns::ApplyPiecemeal(Through(aws.options()), {.add = records}, {},
                                       dns::Zones::Deadline::max())),
              IsEmpty());
  EXPECT_THAT(Must(zones.Held(records)), SizeIs(20));
}

TEST_F(Route53, WhatItCannotHoldIsRefusedAloneAndAnAliasIsNeverTouched) {
  const dns::Name cname = dns::NewHost("manual.test");
  Own(cname.text(), "CNAME", "cdn.example.net");
  aws.Upsert("<Name>" + host.text() +
             "</Name><Type>HTTPS</Type><AliasTarget><HostedZoneId>Z2</HostedZoneId><DNSName>"
             "d.cloudfront.example</DNSName><EvaluateTargetHealth>false</EvaluateTargetHealth></"
             "AliasTarget>");
  const std::vector records{Txt(host, "fine"), dns::Https(host), dns::Https(cname),
                            Must(dns::DnsAidService{.protocol = "mcp"}.At(host))};
  const auto refusals = Must(dns::ApplyPiecemeal(Through(aws.options()), {.add = records}, records,
                                                 dns::Zones::Deadline::max()));
  ASSERT_THAT(refusals, SizeIs(3));
  EXPECT_TRUE(std::ranges::all_of(refusals, &dns::Refusal::lasting));
  EXPECT_THAT(Must(zones.Held(records)), ElementsAre(records[0]));
  EXPECT_THAT(aws.Listing(host.text()), HasSubstr("cloudfront"));
}

TEST_F(Route53, BotocoreSignsEachKindOfRequestAlike) {
  Json sent = Json::array();
  aws.on_call = [&](const http::Request& request) {
    sent.push_back({{"method", request.method},
                    {"target", request.target},
                    {"headers", request.headers.lines()},
                    {"body", request.body}});
  };
  for (int i = 10; i < 35; ++i) Own(fmt::format("_{}.{}", i, host.text()), "TXT", "\"filler\"");
  dns::Route53Options options = aws.options();
  options.aws.secret_access_key = "a/b+c:d";
  options.aws.session_token = "e/f+g==";
  Must(Through(options).Apply({.add = {Txt(Must(host.Child("_ans")), "signed")}}));
  ASSERT_THAT(sent, SizeIs(5)) << "the zone, two pages, the change and its state";
  const auto judged = [&](const char* secret) {
    return Output({PythonPrograms() / "python", SourceDir() / "tests/judges/dns-hosts/signature.py",
                   "KEY", secret},
                  sent.dump());
  };
  EXPECT_EQ(judged("a/b+c:d"), "True\nTrue\nTrue\nTrue\nTrue\n");
  EXPECT_THAT(judged("another"), Not(HasSubstr("True")));
}

TEST_F(Route53, CredentialsComeFromAWebIdentityOrOnlyWhereAskedForFromTheInstance) {
  const TempDir dir;
  std::string signed_by;
  aws.on_call = [&](const http::Request& request) {
    signed_by = request.headers.Get("Authorization").value_or("") + " " +
                request.headers.Get("X-Amz-Security-Token").value_or("");
  };
  dns::Route53Options options = aws.options();
  options.aws.access_key_id = options.aws.secret_access_key = "";
  EXPECT_TRUE(Fails(MakeProvider(host, options), ErrorKind::kInvalid, "no AWS credentials"));

  options.aws.instance_role = true;
  Must(Through(options).Apply({.add = {Txt(host, "a")}}));
  EXPECT_THAT(signed_by, testing::AllOf(HasSubstr("=ROLE2/"), testing::EndsWith(" role-token")));
  EXPECT_EQ(aws.role_fetches, 2) << "the first were renewed, and the second kept";

  options.aws.web_identity_token_file = dir.Write("token", "\xEF\xBB\xBFjwt\r\n");
  options.aws.role_arn = "arn:aws:iam::123456789012:role/ansd";
  Must(Through(options).Apply({.add = {Txt(host, "b")}}));
  EXPECT_THAT(signed_by, testing::AllOf(HasSubstr("=ASIA"), HasSubstr("x-amz-security-token")));
  EXPECT_EQ(aws.role_fetches, 2);
}

TEST_F(Route53, CheckConfigTakesCredentialsFromTheEnvironmentAndShowsNoSecret) {
  aws.passes_to_knot = true;
  const Registry registry;
  const std::string& file = registry.environment.at("ANS_CONFIG");
  std::string text = Must(ReadFile(file));
  const std::string zone = "name = \"manual.test\"\n";
  Must(WriteFileAtomically(file,
                           text.insert(text.find(zone) + zone.size(), "provider = \"route53\"\n")));
  const std::string front = aws.options().url;
  Command command{
      .argv = {BinaryDir() / "ansd", "check-config", "--config", file},
      .environment = {{"AWS_ENDPOINT_URL", front}, {"AWS_EC2_METADATA_SERVICE_ENDPOINT", front}},
      .inherit_environment = false};
  EXPECT_THAT(Must(RunProcess(command)).err, HasSubstr("no AWS credentials"));
  command.environment.insert(
      {{"AWS_ACCESS_KEY_ID", "KEY"}, {"AWS_SECRET_ACCESS_KEY", "hush-hush"}});
  const ProcessOutput output = Must(RunProcess(command));
  EXPECT_THAT(output.out, testing::ContainsRegex("ok +zone manual.test"));
  EXPECT_THAT(output.out + output.err, Not(HasSubstr("hush-hush")));
  EXPECT_EQ(aws.changes, 2);
  EXPECT_EQ(aws.role_fetches, 0);
}

}  // namespace
}  // namespace ans::test
