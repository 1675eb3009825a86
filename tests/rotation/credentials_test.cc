#include <fmt/format.h>

#include "base/os/file.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tests/rotation/cluster.h"
#include "tests/support/text.h"

namespace ans::test {
namespace {

using testing::HasSubstr;
using testing::Not;

// The value of one series, or -1.
double SeriesValue(const std::string& metrics, const std::string& series) {
  const std::size_t at = metrics.find("\n" + series + " ");
  return at == std::string::npos ? -1 : std::stod(metrics.substr(at + series.size() + 2));
}

std::string AgeSeries(const std::string& kind, const std::string& name) {
  return fmt::format(R"(ans_credential_age_seconds{{kind="{}",name="{}"}})", kind, name);
}

class Reloading : public Cluster {
 protected:
  void ReloadAll(const std::string& from, const std::string& to, const Traffic& traffic) {
    for (int i = 0; i < kInstances; ++i) {
      Edit(i, from, to);
      EXPECT_THAT(Reload(i), HasSubstr("reloaded"));
    }
    traffic.AwaitRound();
  }

  static void ConfigureKnot(const std::string& text) {
    const std::filesystem::path folder = Testnet::Shared().dir() / "knot";
    Must(WriteFileAtomically(folder / "knot.conf", text));
    Output(
        {"sh", "-c", R"(cd "$0" && PATH=$PATH:/usr/sbin knotc --config knot.conf reload)", folder});
  }

  // Writes NAME.pem and NAME.key for the first instance, and returns the certificate.
  std::string MakeListenerCertificate(const std::string& name, const std::string& days) {
    const std::string stem = dir.path() / name;
    Output({"openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=" + name,
            "-days", days, "-addext", "subjectAltName=IP:" + Address(0), "-keyout", stem + ".key",
            "-out", stem + ".pem"});
    return Must(ReadFile(stem + ".pem"));
  }
  Result<http::Response> GetOverTls(const std::string& roots, const std::string& path) {
    return http::Client({.trusted_roots = roots})
        .Send({.url = Replaced(UrlOf(0, "ANS_INTERNAL_URL"), "http:", "https:") + path});
  }
};

TEST_F(Reloading, TheMasterKeyRotatesOnTwoInstancesWithNoFailedRegistration) {
  Launch();
  const std::string file = dir.path() / "next.key";
  const std::vector<std::string> generate{"admin", "keys", "master", "generate", "--out", file};
  const std::string id = Ctl(*this, generate)["master_key_id"];
  EXPECT_THAT(CtlError(*this, generate), HasSubstr("never overwritten"));
  EXPECT_EQ(std::filesystem::status(file).permissions(), kPrivateFile);
  const Traffic registrations([&](int round) { (void)Enroll(round % kInstances); });

  const std::string old_only = "master_key_file = \"master.key\"";
  const std::string new_only = "master_key_file = \"next.key\"";
  Edit(0, old_only, new_only);
  EXPECT_THAT(Reload(0), HasSubstr("wrong master key"));
  Edit(0, new_only, old_only);

  const std::string announced = old_only + "\nother_master_key_files = [\"next.key\"]";
  const std::string swapped = new_only + "\nother_master_key_files = [\"master.key\"]";
  ReloadAll(old_only, announced, registrations);
  Edit(0, announced, swapped);
  EXPECT_THAT(Reload(0), HasSubstr("reloaded"));
  EXPECT_THAT(CtlError(*this, {"admin", "keys", "master", "rewrap"}), HasSubstr(": ra-1. Reload"));
  Edit(1, announced, swapped);
  EXPECT_THAT(Reload(1), HasSubstr("reloaded"));

  const int due = Ctl(*this, {"admin", "keys", "master", "rewrap", "--dry-run"})["rewrapped"];
  EXPECT_GT(due, 0);
  EXPECT_EQ(Ctl(*this, {"admin", "keys", "master", "rewrap"})["rewrapped"], due);
  ReloadAll(swapped, new_only, registrations);
  EXPECT_EQ(Ctl(*this, {"admin", "keys", "master", "status"})["next_step"], "Nothing is due.");
  EXPECT_EQ(Sql("SELECT string_agg(DISTINCT master_key_id, ' ') FROM certs_keys"), id);
  // The root's key has not been used since the start, so this unwraps it.
  Ctl(*this, {"admin", "ca", "rotate", "intermediate", "--url", UrlOf(1)});
  registrations.AwaitRound();
  EXPECT_THAT(Log(0) + Log(1), Not(HasSubstr(std::string(Trim(Must(ReadFile(file)))))));
}

TEST_F(Reloading, ANewTsigKeyIsTakenUpWithNoFailedRegistration) {
  Launch();
  const std::string original = Must(ReadFile(Testnet::Shared().dir() / "knot/knot.conf"));
  const std::string secret = Base64(RandomBytes(32));
  const std::string known =
      Replaced(original, "\nkey:\n",
               "\nkey:\n  - id: next\n    algorithm: hmac-sha256\n    secret: " + secret + "\n");
  const std::shared_ptr<void> restore(nullptr, [&](void*) { ConfigureKnot(original); });
  const Traffic registrations([&](int round) { (void)Enroll(round % kInstances); });

  ConfigureKnot(Replaced(known, "key: ansd\n", "key: [ansd, next]\n"));
  ReloadAll(environment["ANS_TESTNET_KNOT_TSIG"], "hmac-sha256:next:" + secret, registrations);
  ConfigureKnot(Replaced(known, "key: ansd\n", "key: next\n"));
  for (int round = 0; round < 3; ++round) registrations.AwaitRound();
  EXPECT_THAT(Log(0) + Log(1), Not(HasSubstr(secret)));
}

TEST_F(Reloading, ANewListenerCertificateIsTakenUpAndABadConfigurationIsNot) {
  const std::string first = MakeListenerCertificate("first", "2");
  const std::string second = MakeListenerCertificate("second", "9");
  configs[0] = Replaced(
      configs[0], "[listen.internal]\n",
      "[listen.internal]\ntls_certificate_file = 'first.pem'\ntls_key_file = 'first.key'\n");
  Launch();
  const Traffic probes(
      [&](int /*round*/) { EXPECT_EQ(Must(GetOverTls(first + second, "/healthz")).status, 200); });
  const std::string expiry =
      R"(ans_listener_certificate_expiry_timestamp_seconds{listener="internal"})";
  const double before = SeriesValue(Must(GetOverTls(first, "/metrics")).body, expiry);

  Edit(0, "first.pem", "second.pem");
  EXPECT_THAT(Reload(0), testing::AllOf(HasSubstr("refused"), HasSubstr("tls_key_file")));
  Edit(0, "first.key", "second.key");
  Edit(0, "[limits]", "[limit]");
  EXPECT_THAT(Reload(0), HasSubstr("limit: is unknown"));
  EXPECT_EQ(SeriesValue(Must(GetOverTls(first, "/metrics")).body, expiry), before);

  Edit(0, "[limit]", "[limits]");
  EXPECT_THAT(Reload(0), HasSubstr("reloaded"));
  probes.AwaitRound();
  EXPECT_FALSE(GetOverTls(first, "/healthz"));
  const std::string metrics = Must(GetOverTls(second, "/metrics")).body;
  EXPECT_NEAR(SeriesValue(metrics, expiry) - before, 7 * 86400, 3600);
  EXPECT_GE(SeriesValue(metrics, AgeSeries("listener_certificate", "internal")), 0);
}

TEST(CredentialAges, EachGrowsUntilItsCredentialIsReplaced) {
  Registry registry;
  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  const auto days = [&](const std::string& kind, const std::string& name) {
    const double age =
        SeriesValue(registry.Download(registry.environment["ANS_INTERNAL_URL"] + "/metrics"),
                    AgeSeries(kind, name));
    return age < 0 ? -1 : static_cast<int>(age / 86400);
  };
  registry.Advance(48h);
  registry.Restart();
  const std::pair<std::string, std::string> credentials[] = {{"api_key", registry.provider.id},
                                                             {"tsig_key", "knot.test"},
                                                             {"acme_account_key", "acme"},
                                                             {"stored_key", "intermediate"}};
  for (const auto& [kind, name] : credentials) EXPECT_EQ(days(kind, name), 2) << kind;

  const Json account = Ctl(registry, {"admin", "keys", "acme", "status"});
  const Json changed = Ctl(registry, {"admin", "keys", "acme", "rotate"});
  EXPECT_EQ(changed["account_url"], account["account_url"]);
  EXPECT_NE(changed["key_thumbprint"], account["key_thumbprint"]);
  Agent later = registry.NewAgent();
  registry.Activate(later);
  EXPECT_EQ(registry.Call(registry.provider, "POST", "/admin/keys/acme/rotate").status, 403);

  Ctl(registry, {"admin", "ca", "rotate", "intermediate"});
  Ctl(registry,
      {"admin", "api-key", "rotate", Split(registry.provider.key, ':')[0], "--overlap", "1h"});
  EXPECT_EQ(days("api_key", registry.provider.id), 2) << "the old key is still in force";
  registry.Advance(2h);
  registry.Restart([&] {
    const std::string file = registry.environment["ANS_CONFIG"];
    Must(WriteFileAtomically(
        file, Replaced(Must(ReadFile(file)), registry.environment["ANS_TESTNET_KNOT_TSIG"],
                       "hmac-sha256:ansd:" + Base64(RandomBytes(32)))));
  });
  for (const auto& [kind, name] : credentials) EXPECT_EQ(days(kind, name), 0) << kind;
  EXPECT_EQ(days("stored_key", "root"), 2);
}

}  // namespace
}  // namespace ans::test
