// Databases that other releases wrote.
#include <filesystem>
#include <set>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/hardening/stored.h"

namespace ans::test {
namespace {

using Releases = Stored;

TEST_F(Releases, NoCommandTouchesADatabaseOfANewerRelease) {
  Sql("INSERT INTO base_migrations VALUES ('ra', 9999, '9999_future.sql', '')");
  for (const char* command : {"serve", "init", "migrate", "check-config"}) {
    ExpectRefusal(Ansd({command}), "newer than this program");
  }
  ExpectRefusal(Ansd({"recover", "--from", copy_}), "newer than this program");
}

void ReadEveryAdminList(Registry& registry) {
  for (const std::string& route : registry.server().Routes("api")) {
    // An old dump's ACME account is with a CA that is long gone.
    if (route == "GET /admin/keys/acme") continue;
    if (route.starts_with("GET /admin/") && !route.contains('{'))
      registry.Ok(registry.admin, "GET", route.substr(4));
  }
}

std::set<Json> HostsInTheIndex(Registry& registry) {
  const Json everything{{"resultType", {{"facets", Json::array({{{"field", "publisher"}}})}}}};
  Json found;
  EXPECT_TRUE(Eventually([&] {
    found = registry.Ok({}, "POST", registry.public_url + "/v1/explore", everything);
    return !found.contains("staleSince");
  }));
  std::set<Json> hosts;
  for (const Json& bucket : found["facets"]["publisher"]["buckets"]) hosts.insert(bucket["value"]);
  return hosts;
}

TEST_F(Releases, TheDatabaseOfEachReleaseIsMigratedAndReadWhole) {
  int releases = 0;
  for (const std::filesystem::path& release :
       std::filesystem::directory_iterator(SourceDir() / "tests/hardening/releases")) {
    if (!std::filesystem::is_directory(release)) continue;
    SCOPED_TRACE(release);
    ++releases;
    Restart(
        [&] {
          EmptyDatabase();
          Output({Tool("psql"), "-q", "-v", "ON_ERROR_STOP=1", url_},
                 Output({"gzip", "-dc", release / "dump.sql.gz"}));
          dir.Write("master.key", Must(ReadFile(release / "throwaway-master.key")));
          std::filesystem::remove(head_file_);
          Report(Ansd({"migrate"}));
          admin.key = Report(Ansd({"init", "--new-admin-key"})).at("admin_key");
          // Back to the day of the dump, so that nothing has expired.
          clock.Advance(Must(ParseTime(Trim(Must(ReadFile(release / "time"))))) - clock.Now());
        },
        "ra,log,finder");
    std::set<Json> active;

    const Json expected = Must(ParseJson(Must(ReadFile(release / "registrations.json"))));
    ASSERT_THAT(expected["registrations"], testing::Not(testing::IsEmpty()));
    for (const Json& then : expected["registrations"]) {
      const std::string id = then["registration_id"];
      const Json now = Ok(admin, "GET", "/registrations/" + id);
      for (const char* member : {"ans_name", "state", "fqdn"}) EXPECT_EQ(now[member], then[member]);
      Ok(admin, "GET", "/registrations/" + id + "/history");
      if (then["state"] == "ACTIVE") active.insert(then["fqdn"]);
      if (!then.contains("log_id")) continue;
      EXPECT_EQ(Public("/registration/" + id)["attestation"]["log_id"], then["log_id"]);
      Ok(admin, "GET", "/registrations/" + id + "/certificates");
    }
    EXPECT_EQ(HostsInTheIndex(*this), active) << "the search index fills itself";
    ReadEveryAdminList(*this);
    for (const char* target : {"/pki/bundle.json", "/v1/events", "/v1/log/sth/history"})
      Public(target);
    for (const certs::KeyInfo& key : Must(server().registry().keys->List())) {
      const certs::SignerPtr signer = Must(server().registry().keys->Load(key.id));
      EXPECT_TRUE(key.public_key.Verify("probe", Must(signer->Sign("probe"))));
    }
    const std::string state = release.filename().string() + ".json";
    const int size = Audit(state)["tree_head"]["data"]["tree_size"];
    SealNotices(1);
    EXPECT_EQ(Audit(state)["tree_head"]["data"]["tree_size"], size + 1);
  }
  EXPECT_GT(releases, 0);
}

}  // namespace
}  // namespace ans::test
