// The keys that no other suite sets through the file.
#include "certs/jwt.h"
#include "cmd/config/config.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

constexpr const char* kSettings = R"(
keys.master_key_file = "master.key"
database.url = "postgresql:///ans"
ca = {ocsp_lifetime = "2h", cache_max_age = "3s"}
lifecycle = {grace_period = "4h", expiry_warning = "5h", status_proof_lifetime = "6s"}
identity = {card_lifetime = "7h", challenge_lifetime = "8s", prompt_view_characters = 209}
monitor.per_host = 10
fetch.max_redirects = 11
[limits]
body_bytes = 1200
card_bytes = 13
json_depth = 14
burst_per_key = 15
burst_per_address = 16
orders_before_proof = 0
versions_per_host = 18
record_set_bytes = 1900
record_set_values = 20
[registry]
registrar_id = "one"
public_url = "https://example.test"
log_level = "warn"
[[acme]]
directory = "https://127.0.0.1/dir"
eab_key_id = "kid"
eab_hmac_key = "aG1hYw"
[[acme]]
directory = "https://127.0.0.1/second"
profile = "shortlived"
validation_delay = "18s"
failover_after = "19s"
takes_uri_names = false
takes_any_key = true
[log]
producer_key_overlap = "17h"
nats = {url = "nats://127.0.0.1", credentials_file = "nats.creds"}
[api_jwt]
keys_file = "keys.json"
issuer = "iam"
audience = "ans"
provider_claim = "tenant"
[[dns.zones]]
name = "a.test"
provider = "powerdns"
url = "http://127.0.0.1:8081"
api_key = "k"
server_id = "second"
allow_plain_http = true
)";

class Settings : public testing::Test {
 protected:
  Settings() {
    dir_.Write("master.key", certs::MasterKey::Generate().text());
    const Json key = certs::PublishedJwk({"k", NewKey().public_key()});
    dir_.Write("keys.json", DumpJson({{"keys", Json::array({key})}}));
    config_ = Must(cmd::LoadConfig(dir_.Write("ansd.toml", kSettings)));
  }

  TempDir dir_;
  cmd::Config config_;
};

TEST_F(Settings, EachLimitReachesWhatItLimits) {
  for (const auto& listener : {config_.api, config_.public_listener, config_.internal}) {
    EXPECT_EQ(listener.max_body_bytes, 1200);
    EXPECT_EQ(listener.max_json_depth, 14);
  }
  EXPECT_EQ(config_.ra.max_card_bytes, 13);
  EXPECT_EQ(config_.ra.orders_before_proof, 0);
  EXPECT_EQ(config_.ra.max_versions, 18);
  EXPECT_EQ(config_.ra.max_record_set_bytes, 1900);
  EXPECT_EQ(config_.ra.max_record_set_values, 20);
  EXPECT_EQ(config_.per_key.burst, 15);
  EXPECT_EQ(config_.per_address.burst, 16);
  EXPECT_EQ(config_.identity.prompt_view_characters, 209);
  EXPECT_EQ(config_.monitor.per_host, 10);
  EXPECT_EQ(config_.fetch.max_redirects, 11);
}

TEST_F(Settings, EachPeriodReachesWhatItTimes) {
  EXPECT_EQ(config_.ca.ocsp_lifetime, 2h);
  EXPECT_EQ(config_.ca.cache_max_age, 3s);
  EXPECT_EQ(config_.ra.grace_period, 4h);
  EXPECT_EQ(config_.ra.expiry_warning, 5h);
  EXPECT_EQ(config_.ra.status_proof_lifetime, 6s);
  EXPECT_EQ(config_.identity.card_lifetime, 7h);
  EXPECT_EQ(config_.identity.challenge_lifetime, 8s);
  EXPECT_EQ(config_.log.producer_key_overlap, 17h);
}

TEST_F(Settings, EachCaOfTheListHasItsOwn) {
  const std::vector<acme::Options> cas = config_.AcmeList();
  ASSERT_EQ(cas.size(), 2);
  EXPECT_EQ(cas[0].takes_uri_names, std::nullopt);
  EXPECT_EQ(cas[1].directory_url, "https://127.0.0.1/second");
  EXPECT_FALSE(cas[1].external_account);
  EXPECT_EQ(cas[1].profile, "shortlived");
  EXPECT_EQ(cas[1].validation_delay, 18s);
  EXPECT_EQ(cas[1].failover_after, 19s);
  EXPECT_EQ(cas[1].takes_uri_names, false);
  EXPECT_EQ(cas[1].takes_any_key, true);
}

TEST_F(Settings, WhatOtherServicesNeedReachesTheirClients) {
  EXPECT_EQ(config_.log_level, "warn");
  const auto account = config_.acme.external_account.value_or(acme::ExternalAccount());
  EXPECT_EQ(account.key_id, "kid");
  EXPECT_EQ(account.hmac_key, "aG1hYw");
  EXPECT_EQ(config_.nats.value_or(tlog::NatsOptions()).credentials_file,
            dir_.path() / "nats.creds");
  EXPECT_EQ(config_.api_jwt.value_or(api::JwtAuth()).provider_claim, "tenant");
  const auto zone =
      std::get<dns::PowerDnsOptions>(config_.zones.at(0).provider.value_or(dns::PowerDnsOptions()));
  EXPECT_EQ(zone.server_id, "second");
  EXPECT_TRUE(zone.allow_plain_http);
}

}  // namespace
}  // namespace ans::test
