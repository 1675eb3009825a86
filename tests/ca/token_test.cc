#include <dlfcn.h>

#include <cstdlib>

#include "ca/bundle/bundle.h"
#include "tests/ca/fixture.h"
#include "tests/support/token.h"

namespace ans::ca {
namespace {

using test::kSoftHsm;

// Every key of the CA's is in SoftHSM.
class Token : public CaTest {
 protected:
  void SetUp() override {
    if (!std::filesystem::exists(kSoftHsm)) GTEST_SKIP() << "SoftHSM is not installed";
    test::UseNewToken(slots_, "2468");
    using enum certs::KeyPurpose;
    key_options.token = {kSoftHsm, "ans", "2468", {kRoot, kIntermediate, kBundle}};
    CaTest::SetUp();
  }

  void Unplug() const {
    using Finalize = unsigned long (*)(void*);
    reinterpret_cast<Finalize>(dlsym(dlopen(kSoftHsm, RTLD_NOW), "C_Finalize"))(nullptr);
    std::filesystem::rename(slots_, dir.path() / "unplugged");
    std::filesystem::create_directory(slots_);
  }
  void PlugIn() const { std::filesystem::rename(dir.path() / "unplugged", slots_); }

 private:
  std::filesystem::path slots_ = dir.path() / "slots";
};

TEST_F(Token, TheCaRotatesInATokenAndRidesOutItsAbsence) {
  const std::string pin = CaStatus()["pin"];
  const std::string old_roots = Roots();
  Switch();
  const Agent agent = Enroll("bot");
  EXPECT_THAT(Must(ca->keys->List()),
              testing::Each(testing::Field(&certs::KeyInfo::master_key_id, std::nullopt)));
  EXPECT_TRUE(Admits(old_roots, agent));
  EXPECT_EQ(Verify(agent.chain, old_roots, true), "OK");
  EXPECT_EQ(Must(VerifyFirstBundle(ca->Get("/pki/bundle.json"), pin, clock.Now())).roots.size(),
            2U);
  const std::string crl_path = "/pki/crl/" + agent.issued.issuer_id + ".crl";
  const std::string last_crl = ca->Get(crl_path);

  Unplug();
  const IssueRequest request = Request("patient", agent.key.public_key());
  EXPECT_TRUE(Fails(ca->authority->Issue(request), ErrorKind::kUnavailable, "PKCS#11"));
  Must(Revoke(agent.issued.serial));
  const http::Response response = ca->Send("POST", "/pki/ocsp", OcspRequestFor(agent));
  EXPECT_EQ(response.status, 503);
  EXPECT_EQ(OcspStatus(response.body), "trylater");
  EXPECT_EQ(ca->Get(crl_path), last_crl);

  PlugIn();
  EXPECT_TRUE(Eventually([&] { return ca->authority->Issue(request).has_value(); }));
  EXPECT_EQ(Count("ca_certificates WHERE owner = 'patient'"), 1);
  EXPECT_THAT(AskOcsp(agent.chain[0], agent.issued.issuer_id), HasSubstr(": revoked"));
  EXPECT_THAT(Verify(agent.chain, old_roots, true), HasSubstr("certificate revoked"));
  EXPECT_EQ(Must(Step("rotate/finish"))["phase"], "stable");
}

}  // namespace
}  // namespace ans::ca
