#include <array>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "dns/domain_connect/discovery.h"
#include "dns/providers/aws/record_sets.h"
#include "dns/providers/aws/xml.h"
#include "dns/providers/powerdns_sets.h"
#include "dns/providers/zone_text.h"
#include "dns/wire/data.h"
#include "dns/wire/message.h"
#include "tests/fuzz/targets/families.h"
#include "tests/fuzz/targets/promises.h"
#include "tests/fuzz/targets/specimens.h"

namespace ans::fuzz {
namespace {

constexpr std::array kTypes{dns::Type::kA,    dns::Type::kNs,   dns::Type::kCname,
                            dns::Type::kSoa,  dns::Type::kTxt,  dns::Type::kAaaa,
                            dns::Type::kTlsa, dns::Type::kSvcb, dns::Type::kHttps};

dns::Name Zone() { return Sure(dns::Name::Parse("example.test")); }

bool Records(Input input) {
  bool taken = AnyOf(dns::AnsPointer::Parse(input), dns::RaBadge::Parse(input),
                     dns::AnsBadge::Parse(input), dns::Tlsa::Parse(input));
  for (const dns::Type type : kTypes) {
    const auto parse = [&](Input text) { return dns::ParseRecord(Zone(), type, text); };
    const bool parsed = RoundTrips(input, parse, dns::ZoneData);
    // Nearly anything is a TXT record.
    taken = taken || (parsed && (type != dns::Type::kTxt || input.starts_with('"')));
  }
  return taken;
}

bool DnsMessages(Input input) {
  for (const dns::Type type : kTypes) (void)dns::wire::ValueOfData(type, input);
  const auto message = dns::wire::ParseMessage(input);
  if (message) (void)message->Follow("a.test.", dns::Type::kTxt);
  return message.has_value();
}

bool ZoneFiles(Input input) {
  const auto zone = dns::ZoneText::Parse(Zone(), std::string(input));
  if (!zone) return false;
  const dns::Record added = dns::Txt(Sure(Zone().Child("_new")), "value");
  const auto edited = zone->Edit({{added}, {dns::Txt(Sure(Zone().Child("a")), "old")}});
  if (const auto text = edited.value_or(std::nullopt)) {
    // The provider parses the result before it writes, so a refusal here loses nothing.
    const auto next = dns::ZoneText::Parse(Zone(), *text);
    Promise(!next || next->Holds(added), "an added record is not in the zone");
  }
  return true;
}

bool PowerDnsReplies(Input input) {
  const dns::Record record = dns::Txt(Zone(), "value");
  const dns::powerdns::Subject subject{record.name, record.type};
  auto set = dns::powerdns::ParseRecordSet(input, subject);
  if (!set) return false;
  set->Add(record);
  const Json sent{{"rrsets", Json::array({dns::powerdns::Replacement(subject, *set)})}};
  Promise(Sure(dns::powerdns::ParseRecordSet(DumpJson(sent), subject)).Holds(record),
          "an added record is not sent");
  set->Remove(record);
  Promise(!set->Holds(record), "a removed record stays");
  return true;
}

bool Route53Replies(Input input) {
  (void)dns::aws::Fault::Of({.status = 400, .body = std::string(input)});
  const auto page = dns::aws::Page::Parse(std::string(input));
  if (!page) return false;
  const dns::Record record = dns::Txt(Zone(), "value");
  const auto batch = dns::aws::ChangeBatch(page->sets, {.remove = {record}}, /*overwrite=*/true);
  Promise(!batch || !batch->contains("CREATE</Action>"), "a removal creates a set");
  return true;
}

bool DnsHostSettings(Input input) {
  const auto found = dns::domain_connect::DnsHost::Parse(Zone(), ParseJson(input).value_or(Json()));
  if (!found) return false;
  Promise(Lower(found->api_url).starts_with("https://"), "an API's address is not HTTPS");
  Promise(dns::domain_connect::DnsHost::Parse(Zone(), found->Settings()).has_value(),
          "stored settings cannot be read back");
  return true;
}

}  // namespace

std::vector<Target> DnsTargets() {
  const std::string hash = Hex(Sha256(""));
  return {
      {"records",
       Records,
       {R"("a\"b" "\255")", "3 1 1 " + hash, R"(1 . alpn=h2,h3 port=8443 key65400="a\;b")",
        "1 a.test. mandatory=alpn alpn=h2 no-default-alpn ipv4hint=192.0.2.1", "2001:db8::1",
        "v=ans1; version=v1.0.0; p=mcp; url=https://a.test",
        "v=ra-badge1; url=https://a.test; registrar=one"}},
      {"dns_messages", DnsMessages, {DnsAnswer()}},
      {"zone_files",
       ZoneFiles,
       {"$ORIGIN example.test.\n$TTL 1h\n@ IN SOA ns host ( 1 ; serial\n 2 3 4 5 )\n NS ns\n"
        "a 60 TXT \"old\"\n  IN A 192.0.2.1\nb CNAME a\nm MX 1 a\n$INCLUDE other\n"
        "$GENERATE 1-9/2 _new${0,2,x} CNAME a\n"}},
      {"route53",
       Route53Replies,
       {R"(<ListResourceRecordSetsResponse><ResourceRecordSets><ResourceRecordSet>
    <Name>example.test.</Name><Type>TXT</Type><TTL>60</TTL><ResourceRecords><ResourceRecord>
    <Value>"valu\145"</Value></ResourceRecord></ResourceRecords></ResourceRecordSet>
    </ResourceRecordSets><IsTruncated>true</IsTruncated></ListResourceRecordSetsResponse>)"}},
      {"domain_connect",
       DnsHostSettings,
       {R"({"providerName": "A", "urlAPI": "https://a.test/api/", "urlSyncUX": "https://a.test"})"}},
      {"powerdns",
       PowerDnsReplies,
       {R"({"rrsets": [{"name": "example.test.", "type": "TXT", "ttl": 60,
    "records": [{"content": "\"a\" \"b\""}, {"content": "\"value\"", "disabled": true}]}]})"}},
  };
}

}  // namespace ans::fuzz
