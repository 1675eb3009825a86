#include "base/digest.h"
#include "certs/csr.h"
#include "certs/pem.h"
#include "tests/certs/workshop.h"
#include "tests/support/text.h"

namespace ans::certs {
namespace {

using test::Fails;
using test::Must;
using test::Replaced;
using test::Utf16;
using testing::ElementsAre;
using testing::HasSubstr;

constexpr auto kInvalid = ErrorKind::kInvalid;

TEST(Csr, IsTheSameHoweverItWasSaved) {
  const Workshop shop;
  const std::string pem = shop.Request("/CN=a.example", "DNS:a.example");
  const std::string der = shop.OpenSsl("req -outform DER", pem);
  const std::string windows = Replaced(Replaced(pem, "\n", "\r\n"), "CERTIF", "NEW CERTIF");
  const std::pair<std::string, std::string> files[] = {
      {"DER", der},
      {"NEW and CRLF", windows},
      {"CR", Replaced(pem, "\n", "\r")},
      {"BOM", "\xef\xbb\xbf" + pem},
      {"UTF-16LE", Utf16(windows, false)},
      {"UTF-16BE", Utf16(pem, true)},
      {"no final newline", pem.substr(0, pem.size() - 1)},
      {"indented", Replaced(pem, "\n", " \n\t  ")},
      {"one line", Replaced(pem, "\n", " ")},
      {"text around", shop.OpenSsl("req -text", pem) + "Regards\n"},
      {"Latin-1 around", "0 gr\xfc\xdf\n" + pem},
      {"after its key", shop.Read("request.key") + pem},
      {"lower case", Replaced(pem, "CERTIFICATE REQUEST", "certificate request")},
  };
  for (const auto& [how, file] : files) {
    const auto csr = Csr::Parse(file);
    ASSERT_TRUE(csr) << how << ": " << csr.error().message;
    EXPECT_EQ(csr->der(), der) << how;
    EXPECT_EQ(csr->pem(), pem) << how;
  }
}

TEST(Csr, BadFileIsRefusedWithItsCause) {
  const Workshop shop;
  const std::string pem = shop.Request("/CN=a.example", "DNS:a.example");
  const std::string der = Must(Csr::Parse(pem)).der();
  const std::pair<std::string, std::string> files[] = {
      {"", "found nothing"},
      {"hello", "found neither"},
      {pem.substr(0, 100), "cut short"},
      {pem + pem, "found 2"},
      {Replaced(pem, "\nMI", "\n*I"), "not base64"},
      {shop.Read("request.key"), "PRIVATE KEY"},
      {WritePem("CERTIFICATE REQUEST", der + "x"), "not a PKCS#10"},
      {Replaced(der, "a.example", "b.example"), "signature"},
  };
  for (const auto& [file, cause] : files) EXPECT_TRUE(Fails(Csr::Parse(file), kInvalid, cause));
}

TEST(Csr, PassesIntakeOnlyForItsOwnHost) {
  const Workshop shop;
  const struct {
    std::string subject, names, server, identity;  // the last two: part of the refusal, if any
  } cases[] = {
      {"/CN=a.example", "DNS:a.example", "", ""},
      {"/CN=A.Example/O=Acme", "DNS:A.EXAMPLE", "", ""},
      {"/", "DNS:a.example", "", ""},
      {"/", "", "DNS:a.example", ""},
      {"/CN=a.example", "", "DNS:a.example", ""},
      {"/CN=agent", "DNS:a.example", "common name", ""},
      {"/CN=a.example", "DNS:a.example,URI:ans://v1.0.0.a.example", "", ""},
      {"/CN=a.example", "DNS:a.example,URI:ans://v1.0.0.b.example", "URI", ""},
      {"/CN=b.example", "DNS:a.example", "b.example", "b.example"},
      {"/CN=a.example/CN=b.example", "DNS:a.example", "b.example", "b.example"},
      {"/CN=a.example", "DNS:a.example,DNS:b.example", "b.example", "b.example"},
      {"/", "DNS:*.example", "*.example", "*.example"},
      {"/", "DNS:a.example,email:x@a.example", "email:x@a.example", "email:x@a.example"},
      {"/", "DNS:a.example,IP:192.0.2.1", "192.0.2.1", "192.0.2.1"},
  };
  const auto judged = [](const Status& status, const std::string& cause) {
    return cause.empty() ? testing::AssertionResult(status.has_value())
                         : Fails(status, kInvalid, cause);
  };
  for (const auto& [subject, names, server, identity] : cases) {
    const Csr csr = Must(Csr::Parse(shop.Request(subject, names)));
    EXPECT_TRUE(judged(csr.CheckForServer("a.example"), server)) << subject << " " << names;
    EXPECT_TRUE(judged(csr.CheckForIdentity("a.example"), identity)) << subject << " " << names;
  }
  const Csr weak = Must(Csr::Parse(shop.Request("/", "DNS:a.example", "rsa:1024")));
  EXPECT_TRUE(Fails(weak.CheckForServer("a.example"), kInvalid, "1024 bits"));
  EXPECT_TRUE(Fails(weak.CheckForIdentity("a.example"), kInvalid, "1024 bits"));
}

TEST(Csr, OursIsReadByOpenSslEvenForAHostTooLongForACommonName) {
  const Workshop shop;
  const std::string host = std::string(63, 'a') + ".example";
  for (const KeyType type : kEveryType) {
    const PrivateKey key = Must(PrivateKey::Generate(type));
    const Csr csr = Must(Csr::Create(key, {host, {host}, {"ans://v1.0.0.a.example"}}));
    EXPECT_EQ(csr.public_key(), key.public_key());
    shop.Write("ours.csr", csr.pem());
    const ProcessOutput read = shop.TryOpenSsl("req -in ours.csr -verify -noout -text");
    EXPECT_THAT(read.out + read.err, HasSubstr("verify OK"));
    EXPECT_THAT(read.out, HasSubstr("DNS:" + host + ", URI:ans://v1.0.0.a.example"));
  }
}

TEST(Serial, HasOneSpelling) {
  for (const char* text : {"0a80ff", "A80FF", "00:0A:80:FF", "0x0a80ff", " 0a 80 ff\n"}) {
    EXPECT_EQ(Must(ParseSerial(text)), "0a80ff") << text;
  }
  EXPECT_EQ(Must(ParseSerial("0")), "00");
  for (const char* text : {"", ":", "0x", "-0a", "0g"}) EXPECT_FALSE(ParseSerial(text)) << text;
}

class Pki : public testing::Test {
 protected:
  const Workshop shop;
  const Certificate root = shop.Issue("root", "", true);
  const Certificate middle = shop.Issue("middle", "root", true);
  const Certificate leaf = shop.Issue(
      "leaf", "middle", false,
      " -set_serial 0x80ff01 -addext extendedKeyUsage=serverAuth"
      " -addext subjectAltName=DNS:A.example,DNS:*.w.example,URI:ans://v1.0.0.a.example"
      " -addext crlDistributionPoints=URI:http://ca.example/1.crl"
      " -addext "
      "authorityInfoAccess=OCSP;URI:http://ca.example/o,caIssuers;URI:http://ca.example/1");
  const Certificate stranger = shop.Issue("stranger", "", true);
};

TEST_F(Pki, CertificateShowsWhatOpenSslPutInIt) {
  EXPECT_EQ(leaf.pem(), shop.Read("leaf.pem"));
  EXPECT_EQ(leaf.fingerprint(), Sha256(shop.OpenSsl("x509 -in leaf.pem -outform DER")));
  EXPECT_EQ(leaf.public_key().pem(), shop.OpenSsl("pkey -in leaf.key -pubout"));
  EXPECT_EQ(leaf.serial(), "80ff01");
  EXPECT_EQ(leaf.subject(), "CN=leaf");
  EXPECT_EQ(leaf.issuer(), "CN=middle");
  EXPECT_EQ("notAfter=" + Replaced(FormatTime(leaf.not_after()), "T", " ") + "\n",
            shop.OpenSsl("x509 -in leaf.pem -noout -enddate -dateopt iso_8601"));
  EXPECT_THAT(leaf.names().dns, ElementsAre("a.example", "*.w.example"));
  EXPECT_THAT(leaf.names().uris, ElementsAre("ans://v1.0.0.a.example"));
  EXPECT_THAT(leaf.crl_urls(), ElementsAre("http://ca.example/1.crl"));
  EXPECT_THAT(leaf.ocsp_urls(), ElementsAre("http://ca.example/o"));
  EXPECT_THAT(leaf.issuer_urls(), ElementsAre("http://ca.example/1"));
  EXPECT_EQ(leaf.authority_key_id().size(), 20);
  EXPECT_EQ(leaf.authority_key_id(), middle.subject_key_id());
  EXPECT_FALSE(leaf.is_ca());
  EXPECT_TRUE(middle.is_ca());
  for (const char* host : {"a.example", "x.w.example"}) EXPECT_TRUE(leaf.Covers(host)) << host;
  for (const char* host : {"leaf", ".example", "w.example", "y.x.w.example", ""}) {
    EXPECT_FALSE(leaf.Covers(host)) << host;
  }
}

TEST_F(Pki, ChainComesOutLeafFirstWithEachCertificateOnce) {
  const std::string muddled = ChainPem({root, middle, root, leaf, middle});
  for (const std::string& file :
       {muddled, Replaced(muddled, "\n", "\r\n"), muddled.substr(0, muddled.size() - 1),
        middle.der() + leaf.der() + root.der()}) {
    EXPECT_EQ(ChainPem(Must(ParseChain(file))),
              shop.Read("leaf.pem") + shop.Read("middle.pem") + shop.Read("root.pem"));
  }
  EXPECT_TRUE(Fails(OrderChain({leaf, middle, stranger}), kInvalid, "CN=stranger"));
  EXPECT_TRUE(Fails(OrderChain({}), kInvalid, "no leaf"));
  EXPECT_TRUE(Fails(Certificate::Parse(muddled), kInvalid, "found 5"));
}

TEST_F(Pki, ChainMayHoldARootAndItsCrossSignedTwin) {
  const Certificate twin = Must(Certificate::Parse(
      shop.OpenSsl("x509 -in root.pem -CA stranger.pem -CAkey stranger.key -days 30")));
  EXPECT_THAT(Must(OrderChain({stranger, twin, root, middle, leaf})),
              ElementsAre(leaf, middle, root, twin, stranger));
}

TEST_F(Pki, APathIsFoundAmongSpareCertificatesInAnyOrder) {
  const auto twin_of_middle = [&](const std::string& issuer, const std::string& days) {
    return Must(
        Certificate::Parse(shop.OpenSsl("req -x509 -key middle.key -subj /CN=middle -addext "
                                        "basicConstraints=critical,CA:TRUE -CA " +
                                        issuer + ".pem -CAkey " + issuer + ".key -days " + days)));
  };
  const Certificate crossed = twin_of_middle("stranger", "30");
  const Certificate lapsed = twin_of_middle("root", "1");
  const Certificate neighbour = shop.Issue("neighbour", "middle", false);
  const Roots roots = Must(Roots::Parse(root.pem()));
  const auto select = [&](const Chain& file, const std::string& host = "a.example") {
    return roots.SelectChain(Must(ParseBundle(ChainPem(file))), leaf.not_before() + 48h,
                             Usage::kServer, host);
  };
  for (const Chain& file : std::vector<Chain>{{leaf, middle, crossed},
                                              {leaf, crossed, stranger, middle},
                                              {crossed, lapsed, middle, leaf, middle, leaf},
                                              {stranger, neighbour, leaf, middle}}) {
    EXPECT_THAT(Must(select(file)), ElementsAre(leaf, middle)) << ChainPem(file);
  }
  EXPECT_THAT(Must(select({crossed, root, leaf, middle})), ElementsAre(leaf, middle, root));
  EXPECT_TRUE(Fails(select({leaf, crossed, stranger, root}), kInvalid, "is not trusted"));
  EXPECT_TRUE(Fails(select({leaf, lapsed, stranger}), kInvalid, "expired"));
  EXPECT_TRUE(Fails(select({crossed, leaf, root, middle}, "b.example"), kInvalid, "CN=leaf"));
}

TEST_F(Pki, VerificationHoldsOnlyForTheRightRootTimeUseAndHost) {
  const Time now = leaf.not_before() + 1h;
  const Roots roots = Must(Roots::Parse(root.pem()));
  const Chain chain = {leaf, middle};
  EXPECT_THAT(Must(roots.Verify(chain, now, Usage::kServer, "a.example")),
              ElementsAre(leaf, middle, root));
  EXPECT_THAT(Must(Must(Roots::Of({middle})).Verify({leaf}, now, Usage::kAny)),
              ElementsAre(leaf, middle));
  const Certificate forged = shop.Issue("forged", "leaf", false);
  const std::pair<Result<Chain>, std::string> refusals[] = {
      {roots.Verify(chain, now + 31 * 24h, Usage::kServer), "CERTIFICATE_EXPIRED"},
      {roots.Verify(chain, now - 24h, Usage::kServer), "CERTIFICATE_NOT_YET_VALID"},
      {roots.Verify(chain, now, Usage::kServer, "b.example"), "CERTIFICATE_WRONG_HOST"},
      {roots.Verify(chain, now, Usage::kClient), "CERTIFICATE_UNTRUSTED"},
      {roots.Verify({leaf}, now, Usage::kAny), "CERTIFICATE_UNTRUSTED"},
      {roots.Verify({}, now, Usage::kAny), "CERTIFICATE_UNTRUSTED"},
      {roots.Verify({forged, leaf, middle}, now, Usage::kAny), "CERTIFICATE_UNTRUSTED"},
      {Must(Roots::Of({stranger})).Verify({leaf, middle, root}, now, Usage::kAny),
       "CERTIFICATE_UNTRUSTED"},
      {Must(Roots::System()).Verify(chain, now, Usage::kAny), "CERTIFICATE_UNTRUSTED"},
  };
  for (const auto& [result, code] : refusals) {
    ASSERT_FALSE(result) << code;
    EXPECT_EQ(result.error().code, code) << result.error().message;
  }
}

}  // namespace
}  // namespace ans::certs
