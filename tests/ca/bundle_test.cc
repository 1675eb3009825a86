#include "ca/bundle/bundle.h"

#include "base/digest.h"
#include "ca/bundle/federation.h"
#include "tests/ca/fixture.h"

namespace ans::ca {
namespace {

template <typename T>
std::string CodeOf(const Result<T>& result) {
  return result ? "accepted" : result.error().code;
}

class Bundle : public CaTest {
 protected:
  [[nodiscard]] std::string Fetch() const { return ca->Get("/pki/bundle.json"); }
  [[nodiscard]] std::string Pin() const { return CaStatus()["pin"]; }
  [[nodiscard]] certs::SignerPtr BundleKey() const {
    return Must(ca->keys->Load(
        Must(ca->database.Query("SELECT bundle_key_id FROM ca_state")).at(0)[0].text()));
  }
  // A bundle that lists `root` under a far higher number.
  [[nodiscard]] std::string Forge(const certs::Signer& signer, const Json& keys,
                                  const certs::Certificate& root) const {
    return Must(SignBundle(
        signer, {{std::int64_t{1} << 50U, clock.Now(), clock.Now() + 1h}, {root}}, keys));
  }
  static Json KeysOf(const std::string& bundle) { return Must(ParseJson(bundle))["data"]["keys"]; }
};

TEST_F(Bundle, TheFirstPinAndEveryEarlierBundleFollowAllKindsOfRotation) {
  const std::string first_pin =
      test::Output({"openssl", "x509", "-noout", "-fingerprint", "-sha256"}, Roots());
  const ForeignCa own = MakeForeignCa("Own", nullptr, kCaExtensions, 3650, "rsa:2048");
  const ForeignCa offline = MakeForeignCa("Offline", nullptr);
  std::vector<std::string> held = {Fetch()};
  const auto take = [&](const std::string& step, const Json& body = {{"force", true}}) {
    SCOPED_TRACE(step + " " + std::to_string(held.size()));
    Must(Step(step, body));
    const std::string bundle = Fetch();
    EXPECT_EQ(certs::ChainPem(Must(VerifyFirstBundle(bundle, first_pin, clock.Now())).roots),
              Roots());
    EXPECT_EQ(CodeOf(VerifyFirstBundle(bundle, Pin(), clock.Now())), "accepted");
    for (const std::string& earlier : {held.front(), held[held.size() / 2], held.back()}) {
      EXPECT_EQ(CodeOf(VerifyNextBundle(bundle, earlier, clock.Now())), "accepted");
      EXPECT_EQ(CodeOf(VerifyNextBundle(earlier, bundle, clock.Now())), "ROLLBACK");
    }
    EXPECT_EQ(CodeOf(VerifyNextBundle(bundle, bundle, clock.Now())), "accepted");
    held.push_back(bundle);
  };
  const auto complete = [&] {
    take("rotate/switch");
    take("rotate/finish");
  };
  take("rotate/start");
  complete();
  take("import", {{"certificate", own.certificate}, {"key", own.key}});
  complete();
  take("import", {{"certificate", SignCsr(Must(Step("csr"))["csr"], offline)},
                  {"chain", offline.certificate}});
  complete();
  take("rotate/start");
  take("rotate/abort");
  take("compromise", {{"issuer", CaStatus()["trusted_roots"][0]}});
}

TEST_F(Bundle, ItExpiresAndIsSignedAgainBeforeThen) {
  const std::string first = Fetch();
  clock.Advance(options.bundle_lifetime);
  clock.Advance(1s);
  EXPECT_EQ(CodeOf(VerifyFirstBundle(first, Pin(), clock.Now())), "EXPIRED");
  EXPECT_EQ(CodeOf(VerifyNextBundle(first, first, clock.Now())), "EXPIRED");
  const std::string second = Fetch();
  EXPECT_EQ(CodeOf(VerifyNextBundle(second, first, clock.Now())), "accepted");

  clock.Advance(options.bundle_lifetime * 3 / 4);
  const std::int64_t number = Must(VerifyFirstBundle(second, Pin(), clock.Now())).edition.number;
  StartWorker(*ca);
  EXPECT_TRUE(Eventually([&] {
    return Count("ca_documents WHERE name = 'bundle' AND number > " + std::to_string(number)) == 1;
  }));
}

TEST_F(Bundle, AnAlteredOneOrTheWrongPinIsRefused) {
  const std::string bundle = Fetch();
  const std::pair<const char*, Json> edits[] = {
      {"/data/number", 1},
      {"/data/expires_at", "2999-01-01T00:00:00Z"},
      {"/data/roots/0/certificate", MakeForeignCa("Other", nullptr).certificate},
      {"/data/keys/0/key", Must(certs::PrivateKey::Generate()).public_key().jwk()},
      {"/signature", "e30..AAAA"},
  };
  for (const auto& [where, value] : edits) {
    Json altered = Must(ParseJson(bundle));
    altered[Json::json_pointer(where)] = value;
    EXPECT_EQ(CodeOf(VerifyFirstBundle(altered.dump(), Pin(), clock.Now())), "INVALID_SIGNATURE")
        << where;
    EXPECT_FALSE(VerifyNextBundle(altered.dump(), bundle, clock.Now())) << where;
  }
  EXPECT_EQ(CodeOf(VerifyFirstBundle(bundle, FormatDigest(Sha256("")), clock.Now())),
            "PIN_MISMATCH");
  EXPECT_TRUE(Fails(VerifyFirstBundle(bundle, "abc", clock.Now()), ErrorKind::kInvalid, "pin"));
  for (const char* junk : {"", "[]", "{}", R"({"data":{"keys":[]}})", R"({"data":{"keys":[1]}})"}) {
    EXPECT_FALSE(VerifyFirstBundle(junk, Pin(), clock.Now())) << junk;
    EXPECT_FALSE(VerifyNextBundle(bundle, junk, clock.Now())) << junk;
  }
  EXPECT_EQ(CodeOf(VerifyFirstBundle("\xEF\xBB\xBF" + bundle + "\r\n", Pin(), clock.Now())),
            "accepted");
}

TEST_F(Bundle, NeitherARootsKeyNorAnOldBundleKeyTakesOverAClientThatIsUpToDate) {
  const std::string first = Fetch();
  const certs::Certificate root = Must(certs::Certificate::Parse(Roots()));
  const std::string root_id = CaStatus()["trusted_roots"][0];
  const certs::SignerPtr root_key =
      Must(ca->keys->Load(IssuerStatus(root_id)["key_id"].get<std::string>()));
  const certs::SignerPtr old_key = BundleKey();
  Must(Step("compromise", {{"issuer", root_id}}));
  const std::string current = Fetch();

  const certs::PrivateKey usurper = Must(certs::PrivateKey::Generate());
  const EndorsingRoot endorser{root, *root_key};
  for (const Json& keys : {Json::array(), KeysOf(first), KeysOf(current)}) {
    for (const certs::Signer* previous : {old_key.get(), root_key.get()}) {
      Json extended = keys;
      Must(AppendBundleKey(extended, usurper.public_key(), previous, &endorser));
      const std::string forged = Forge(usurper, extended, root);
      EXPECT_FALSE(VerifyNextBundle(forged, current, clock.Now()));
      EXPECT_FALSE(VerifyFirstBundle(forged, Pin(), clock.Now()));
    }
  }
  // A client that was misled by the old key's huge number recovers with the new key.
  const std::string inflated = Forge(*old_key, KeysOf(first), root);
  EXPECT_EQ(CodeOf(VerifyNextBundle(inflated, first, clock.Now())), "accepted");
  EXPECT_EQ(CodeOf(VerifyNextBundle(inflated, current, clock.Now())), "ROLLBACK");
  EXPECT_EQ(CodeOf(VerifyNextBundle(current, inflated, clock.Now())), "accepted");
}

class Federation : public CaTest {
 protected:
  Registrar NewRegistrar(const std::string& id) const {
    return {id,
            "https://" + id + ".example.com",
            {Must(certs::Certificate::Parse(MakeForeignCa(id, nullptr).certificate))},
            {{"log-1", Must(certs::PrivateKey::Generate()).public_key()}}};
  }
  certs::PrivateKey key = Must(certs::PrivateKey::Generate());
  FederationList list{
      "Test", {2, clock.Now(), clock.Now() + 1h}, {NewRegistrar("a"), NewRegistrar("b")}};
};

TEST_F(Federation, AListVerifiesUnderItsKeyUntilItExpiresOrIsSuperseded) {
  const std::string file = Must(SignFederationList(key, list));
  const auto verify = [&](const std::string& text, std::optional<std::string_view> held) {
    return VerifyFederationList(text, key.public_key(), held, clock.Now());
  };
  const Registrar read = Must(verify(file, std::nullopt)).registrars.at(1);
  EXPECT_EQ(read.registrar_id, "b");
  EXPECT_EQ(read.url, "https://b.example.com");
  EXPECT_EQ(read.roots, list.registrars[1].roots);
  EXPECT_EQ(read.log_keys.at(0).kid, "log-1");
  EXPECT_EQ(read.log_keys.at(0).key, list.registrars[1].log_keys[0].key);
  EXPECT_EQ(CodeOf(verify(file, file)), "accepted");

  list.registrars.pop_back();
  EXPECT_EQ(CodeOf(verify(Must(SignFederationList(key, list)), file)), "ROLLBACK");
  list.edition.number = 3;
  const std::string newer = Must(SignFederationList(key, list));
  EXPECT_EQ(CodeOf(verify(newer, file)), "accepted");
  EXPECT_EQ(CodeOf(verify(file, newer)), "ROLLBACK");
  EXPECT_EQ(
      CodeOf(verify(Must(SignFederationList(Must(certs::PrivateKey::Generate()), list)), file)),
      "INVALID_SIGNATURE");
  clock.Advance(1h);
  EXPECT_EQ(CodeOf(verify(newer, file)), "EXPIRED");
}

TEST_F(Federation, AListThatIsIncompleteOrAmbiguousIsNotSigned) {
  const std::pair<const char*, void (*)(FederationList&)> cases[] = {
      {"registrars", [](FederationList& l) { l.registrars.clear(); }},
      {"listed twice", [](FederationList& l) { l.registrars[1].registrar_id = "a"; }},
      {"share a key",
       [](FederationList& l) { l.registrars[1].log_keys = l.registrars[0].log_keys; }},
      {"roots", [](FederationList& l) { l.registrars[0].roots.clear(); }},
      {"log_keys", [](FederationList& l) { l.registrars[0].log_keys.clear(); }},
      {"number", [](FederationList& l) { l.edition.number = 0; }},
  };
  for (const auto& [cause, spoil] : cases) {
    FederationList spoilt = list;
    spoil(spoilt);
    EXPECT_TRUE(Fails(SignFederationList(key, spoilt), ErrorKind::kInvalid, cause));
  }
}

}  // namespace
}  // namespace ans::ca
