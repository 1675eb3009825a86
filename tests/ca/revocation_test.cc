#include <openssl/ocsp.h>

#include <thread>

#include "base/openssl.h"
#include "base/telemetry/metrics.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/native.h"
#include "tests/ca/fixture.h"

namespace ans::ca {
namespace {

class Revocation : public CaTest {
 protected:
  static std::string Ask(const Instance& instance, const std::string& request) {
    return OcspStatus(instance.Send("POST", "/pki/ocsp", request).body);
  }
  static std::string Listed(const Agent& agent) {
    return "Serial Number: " + Upper(agent.issued.serial) + "\n";
  }
  // As stored, without a reader's request having it signed.
  [[nodiscard]] std::int64_t StoredCrlNumber(const std::string& issuer_id) const {
    const db::Rows rows = Must(ca->database.Query(
        "SELECT number FROM ca_documents WHERE name = 'crl/' || $1", {issuer_id}));
    return rows.empty() ? 0 : rows[0][0].integer();
  }
};

TEST_F(Revocation, OcspAndTheCrlShowItAsSoonAsTheTransactionReturns) {
  const Agent agent = Enroll("bot");
  const Agent bystander = Enroll("other");
  const std::string& issuer = agent.issued.issuer_id;
  EXPECT_THAT(AskOcsp(agent.chain[0], issuer), HasSubstr(": good"));
  EXPECT_EQ(Verify(agent.chain, Roots(), true), "OK");

  Must(Revoke(agent.issued.serial));
  for (const char* option : {"-nonce", "-no_nonce", "-sha256"}) {
    EXPECT_THAT(AskOcsp(agent.chain[0], issuer, {option}),
                testing::AllOf(HasSubstr(": revoked"), HasSubstr("Reason: keyCompromise")));
  }
  EXPECT_THAT(Verify(agent.chain, Roots(), true), HasSubstr("certificate revoked"));
  EXPECT_EQ(Verify(bystander.chain, Roots(), true), "OK");
  EXPECT_THAT(AskOcsp(agent.chain[0], issuer, {"-cert", File(bystander.chain[0].pem())}),
              testing::AllOf(HasSubstr(": good"), HasSubstr(": revoked")));
}

TEST_F(Revocation, ATransactionThatRollsBackRevokesNothing) {
  const Agent agent = Enroll("bot");
  EXPECT_FALSE(ca->database.Transact([&](db::Tx& tx) -> Status {
    ANS_TRY(ca->authority->RevokeOwner(tx, "bot", Reason::kSuperseded));
    return Conflict("changed my mind");
  }));
  EXPECT_EQ(Verify(agent.chain, Roots(), true), "OK");
}

TEST_F(Revocation, AnotherInstanceDropsItsCachedAnswers) {
  const auto other = NewInstance();
  const Agent agent = Enroll("bot");
  const std::string request = OcspRequestFor(agent);
  const std::string crl = "/pki/crl/" + agent.issued.issuer_id + ".crl";
  const std::string serial = Must(FromHex(agent.issued.serial));
  // Signatures differ each time, so equal answers come from the cache.
  ASSERT_TRUE(Eventually([&] {
    return other->Send("POST", "/pki/ocsp", request).body ==
           other->Send("POST", "/pki/ocsp", request).body;
  }));
  EXPECT_FALSE(other->Get(crl).contains(serial));

  Must(Revoke(agent.issued.serial));
  EXPECT_TRUE(Eventually([&] { return Ask(*other, request) == "revoked"; }));
  EXPECT_TRUE(Eventually([&] { return other->Get(crl).contains(serial); }));
}

TEST_F(Revocation, ReadersThatRaceAChangeLeaveNothingStaleBehind) {
  const Agent agent = Enroll("bot");
  const std::string request = OcspRequestFor(agent);
  const std::string crl = "/pki/crl/" + agent.issued.issuer_id + ".crl";
  const std::string serial = Must(FromHex(agent.issued.serial));
  const std::jthread reader([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      EXPECT_THAT(Ask(*ca, request), testing::AnyOf("good", "revoked"));
      EXPECT_FALSE(ca->Get(crl).empty());
    }
  });
  for (int i = 0; i < 60; ++i) {
    const bool held = i % 2 == 0;
    Hold("bot", held);
    ASSERT_EQ(Ask(*ca, request), held ? "revoked" : "good");
    ASSERT_EQ(ca->Get(crl).contains(serial), held);
  }
}

TEST_F(Revocation, AHoldCanBeLiftedOrMadeFinalButARevocationStays) {
  const Agent agent = Enroll("bot");
  const std::string& issuer = agent.issued.issuer_id;
  Hold("bot", true);
  EXPECT_THAT(AskOcsp(agent.chain[0], issuer), HasSubstr("certificateHold"));
  EXPECT_THAT(CrlText(issuer), HasSubstr("Certificate Hold"));
  Hold("bot", false);
  EXPECT_EQ(Verify(agent.chain, Roots(), true), "OK");

  Hold("bot", true);
  Must(Revoke(agent.issued.serial, Reason::kSuperseded));
  Must(Revoke(agent.issued.serial, Reason::kAffiliationChanged));
  Hold("bot", true);
  Hold("bot", false);
  EXPECT_THAT(AskOcsp(agent.chain[0], issuer), HasSubstr("Reason: superseded"));
  EXPECT_TRUE(
      Fails(Revoke(agent.issued.serial, Reason::kCertificateHold), ErrorKind::kInvalid, "reason"));
  EXPECT_TRUE(Fails(ca->authority->Issue(Request("bot", agent.key.public_key())), ErrorKind::kGone,
                    "SUPERSEDED"));

  Must(RevokeOwner("bot"));
  Hold("bot", false);
  EXPECT_EQ(Count("ca_owners WHERE standing = 'revoked'"), 1);
}

TEST_F(Revocation, TheCertificateOfAnOwnerOnHoldStartsOnHold) {
  Hold("bot", true);
  const Agent agent = Enroll("bot");
  EXPECT_THAT(Verify(agent.chain, Roots(), true), HasSubstr("certificate revoked"));
  Hold("bot", false);
  EXPECT_EQ(Verify(agent.chain, Roots(), true), "OK");

  Hold("bot", true);
  EXPECT_THAT(CrlText(agent.issued.issuer_id), HasSubstr(Listed(agent)));
  IssueRequest renewal = Request("bot", agent.key.public_key());
  renewal.request_key = "renewal";
  const std::string serial = Must(ca->authority->Issue(renewal)).serial;
  EXPECT_THAT(CrlText(agent.issued.issuer_id), HasSubstr(Upper(serial)));
}

TEST_F(Revocation, ASerialIsFoundHoweverItIsSpelledAndAnUnknownOneStoresNothing) {
  const Agent agent = Enroll("bot");
  const std::int64_t changes = Count("ca_document_changes");
  EXPECT_TRUE(Fails(Revoke("1234"), ErrorKind::kNotFound, "1234"));
  EXPECT_TRUE(Fails(Revoke(agent.chain[1].serial()), ErrorKind::kNotFound, "serial"));
  EXPECT_TRUE(Fails(Revoke("-" + agent.issued.serial), ErrorKind::kInvalid, "serial"));
  EXPECT_EQ(Count("ca_certificates WHERE reason IS NOT NULL"), 0);
  EXPECT_EQ(Count("ca_document_changes"), changes);

  std::string spelled = "00";
  for (std::size_t i = 0; i < agent.issued.serial.size(); i += 2) {
    spelled += ":" + Upper(agent.issued.serial.substr(i, 2));
  }
  EXPECT_EQ(Must(ca->authority->Find(spelled)).der, agent.issued.der);
  Must(Revoke(spelled));
  EXPECT_THAT(CrlText(agent.issued.issuer_id), HasSubstr(Listed(agent)));
}

TEST_F(Revocation, TheCrlListsSerialsWithAndWithoutTheHighBitAsPositiveNumbers) {
  std::map<bool, Agent> by_high_bit;
  for (int i = 0; by_high_bit.size() < 2; ++i) {
    Agent agent = Enroll("bot" + std::to_string(i));
    by_high_bit.emplace(agent.issued.serial >= "80", agent);
  }
  for (const auto& [high, agent] : by_high_bit) {
    Must(Revoke(agent.issued.serial, Reason::kUnspecified));
    EXPECT_THAT(CrlText(agent.issued.issuer_id), HasSubstr(Listed(agent)));
    EXPECT_THAT(Verify(agent.chain, Roots(), true), HasSubstr("certificate revoked"));
  }
}

TEST_F(Revocation, OcspNeverCallsAnUnknownOrUnsignedSerialGood) {
  Agent agent = Enroll("bot");
  LoseSignatures(true);
  ASSERT_FALSE(ca->authority->Issue(Request("unsigned", agent.key.public_key())));
  const Json page = Must(ParseJson(ca->Get("/admin/certificates?registration_id=unsigned")));
  // The intermediate's serial exists too, but under the root.
  for (const std::string& serial : {std::string("1234"), agent.chain[1].serial(),
                                    page["certificates"].at(0)["serial"].get<std::string>()}) {
    agent.issued.serial = serial;
    const http::Response response = ca->Send("POST", "/pki/ocsp", OcspRequestFor(agent));
    EXPECT_EQ(OcspStatus(response.body), "unknown");
    EXPECT_EQ(response.headers.Get("Cache-Control"), "no-store");
  }
}

TEST_F(Revocation, OcspAnswersABadRequestWithItsOwnErrors) {
  const std::string good = OcspRequestFor(Enroll("bot"));
  const auto with_nonce = [&](int size) {
    const auto* cursor = reinterpret_cast<const unsigned char*>(good.data());
    const Owned<OCSP_REQUEST, OCSP_REQUEST_free> request(
        d2i_OCSP_REQUEST(nullptr, &cursor, std::ssize(good)));
    OCSP_request_add1_nonce(request.get(), nullptr, size);
    return certs::native::Encode(i2d_OCSP_REQUEST, request.get());
  };
  std::string other_issuer = good;
  other_issuer[30] ^= 1;
  const std::pair<std::string, const char*> cases[] = {
      {"", "malformedrequest"},
      {"hello", "malformedrequest"},
      {good.substr(0, good.size() - 1), "malformedrequest"},
      {good + "x", "malformedrequest"},
      {with_nonce(129), "malformedrequest"},
      {with_nonce(128), "good"},
      {with_nonce(1), "good"},
      {other_issuer, "unauthorized"},
  };
  for (const auto& [request, expected] : cases)
    EXPECT_EQ(Ask(*ca, request), expected) << Hex(request);
  EXPECT_EQ(OcspStatus(ca->Get("/pki/ocsp/not*base64")), "malformedrequest");
}

TEST_F(Revocation, OcspByGetIsCacheableUnlessItHasANonce) {
  const Agent agent = Enroll("bot");
  const std::string request = OcspRequestFor(agent);
  for (const std::string& spelling : {PercentEncode(Base64(request)), Base64(request),
                                      "/" + Base64(request), Base64Url(request)}) {
    const http::Response response = ca->Send("GET", "/pki/ocsp/" + spelling);
    EXPECT_EQ(OcspStatus(response.body), "good") << spelling;
    EXPECT_EQ(response.headers.Get("Content-Type"), "application/ocsp-response");
    EXPECT_THAT(response.headers.Get("Cache-Control").value_or(""), HasSubstr("max-age=60,"));
  }
  const std::string with_nonce = OcspRequestFor(agent, true);
  const http::Response response = ca->Send("GET", "/pki/ocsp/" + PercentEncode(Base64(with_nonce)));
  EXPECT_TRUE(response.body.contains(with_nonce.substr(with_nonce.size() - 16)));
  EXPECT_EQ(response.headers.Get("Cache-Control"), "no-store");
}

TEST_F(Revocation, TheCrlHasCacheHeadersAndUnknownFilesAreNotFound) {
  const std::string id = CaStatus()["active_issuer"];
  const http::Response first = ca->Send("GET", "/pki/crl/" + id + ".crl");
  EXPECT_EQ(first.headers.Get("Content-Type"), "application/pkix-crl");
  EXPECT_THAT(first.headers.Get("Cache-Control").value_or(""), HasSubstr("max-age=60,"));
  const http::Headers held = {{"If-None-Match", first.headers.Get("ETag").value_or("")}};
  EXPECT_EQ(ca->Send("GET", "/pki/crl/" + id + ".crl", "", held).status, 304);
  for (const std::string& path :
       {"/pki/crl/" + id, std::string("/pki/crl/00.crl"), "/pki/issuers/" + id + ".crl"}) {
    EXPECT_EQ(ca->Send("GET", path).status, 404) << path;
  }
}

TEST_F(Revocation, TheJobSignsAFreshCrlOnTimeAcrossARestartAndAfterARevocation) {
  const Agent agent = Enroll("bot");
  const std::string& issuer = agent.issued.issuer_id;
  StartWorker(*ca);
  ASSERT_TRUE(Eventually([&] { return Count("ca_documents") == 3; }));
  const std::int64_t first = StoredCrlNumber(issuer);

  ca = NewInstance();
  clock.Advance(options.crl_lifetime * 3 / 4);
  Must(ca->authority->RefreshMetrics());
  const std::string gauge = "ans_ca_crl_age_seconds{issuer=\"" + issuer + "\"} ";
  const auto age = [&] {
    const std::string text = metrics::Render();
    return std::stod(text.substr(text.find(gauge) + gauge.size()));
  };
  EXPECT_GE(age(), 18 * 3600);
  StartWorker(*ca);
  ASSERT_TRUE(Eventually([&] { return StoredCrlNumber(issuer) > first; }));
  Must(ca->authority->RefreshMetrics());
  EXPECT_LT(age(), 3600);

  const std::int64_t second = StoredCrlNumber(issuer);
  Must(Revoke(agent.issued.serial));
  EXPECT_TRUE(Eventually([&] { return StoredCrlNumber(issuer) > second; }));
}

TEST_F(Revocation, AnEntryLeavesTheCrlOnlyAfterOneHasShownItPastItsExpiry) {
  const Agent agent = Enroll("bot");
  Must(Revoke(agent.issued.serial));
  EXPECT_THAT(CrlText(agent.issued.issuer_id), HasSubstr(Listed(agent)));
  clock.Advance(100 * 24h);
  EXPECT_THAT(CrlText(agent.issued.issuer_id), HasSubstr(Listed(agent)));
  clock.Advance(24h);
  EXPECT_THAT(CrlText(agent.issued.issuer_id), HasSubstr("No Revoked Certificates"));
}

TEST_F(Revocation, ACrlOfManyEntriesIsWhole) {
  const Agent agent = Enroll("bot");
  Sql("INSERT INTO ca_certificates (serial, issuer_id, not_before, not_after, certificate,"
      " revoked_at, reason) SELECT '\\x01'::bytea || int8send(n), issuer_id, not_before, not_after,"
      " '', not_before, 1 FROM ca_certificates, generate_series(1, 5000) n WHERE owner = 'bot'");
  Must(Revoke(agent.issued.serial));
  const std::vector<std::string> lines = Split(CrlText(agent.issued.issuer_id), '\n');
  EXPECT_THAT(lines, testing::Contains(HasSubstr("Serial Number:")).Times(5001));
}

TEST(CaReason, BothSpellingsAreRead) {
  EXPECT_EQ(Must(ParseReason("cACompromise")), Reason::kCaCompromise);
  EXPECT_EQ(Must(ParseReason("PRIVILEGE_WITHDRAWN")), Reason::kPrivilegeWithdrawn);
  EXPECT_TRUE(Fails(ParseReason("REMOVE_FROM_CRL"), ErrorKind::kInvalid, "KEY_COMPROMISE"));
}

}  // namespace
}  // namespace ans::ca
