#pragma once
#include <string>
#include <vector>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "certs/signer.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans::certs {

inline constexpr KeyType kEveryType[] = {KeyType::kP256, KeyType::kP384, KeyType::kRsa,
                                         KeyType::kEd25519};

// Has the openssl program make and judge things, so that our code is not checked against itself.
class Workshop {
 public:
  // Runs openssl in the workshop's folder. `arguments` are split at spaces.
  std::string OpenSsl(const std::string& arguments, std::string input = "") const {
    return test::Output(CommandFor(arguments), std::move(input));
  }
  [[nodiscard]] ProcessOutput TryOpenSsl(const std::string& arguments) const {
    return test::Exec(CommandFor(arguments));
  }
  void Write(const std::string& name, std::string_view content) const { dir_.Write(name, content); }
  [[nodiscard]] std::string Read(const std::string& name) const {
    return test::Must(ReadFile(dir_.path() / name));
  }

  // A PEM request for a new key, which is left in request.key.
  [[nodiscard]] std::string Request(const std::string& subject, const std::string& names,
                                    const std::string& key = kP256) const {
    return OpenSsl("req -new -nodes -keyout request.key -newkey " + key + " -subj " + subject +
                   (names.empty() ? "" : " -addext subjectAltName=" + names));
  }

  // Writes NAME.pem and NAME.key. It is self-signed if `issuer` is empty.
  Certificate Issue(const std::string& name, const std::string& issuer, bool ca,
                    const std::string& more = "") const {
    OpenSsl("req -x509 -nodes -days 30 -newkey " + std::string(kP256) + " -keyout " + name +
            ".key -out " + name + ".pem -subj /CN=" + name +
            " -addext basicConstraints=critical,CA:" + (ca ? "TRUE" : "FALSE") +
            (issuer.empty() ? "" : " -CA " + issuer + ".pem -CAkey " + issuer + ".key") + more);
    return test::Must(Certificate::Parse(Read(name + ".pem")));
  }

  // `signature` is in the DER form.
  [[nodiscard]] bool Accepts(const PublicKey& key, std::string_view message,
                             std::string_view signature) const {
    Write("public.pem", key.pem());
    Write("message", message);
    Write("signature", signature);
    std::string digest = key.type() == KeyType::kP384 ? " -digest sha384" : " -digest sha256";
    if (key.type() == KeyType::kEd25519) digest = "";
    return TryOpenSsl(
               "pkeyutl -verify -pubin -inkey public.pem -rawin -in message "
               "-sigfile signature" +
               digest)
               .exit_code == 0;
  }

 private:
  static constexpr const char* kP256 = "ec -pkeyopt ec_paramgen_curve:P-256";

  [[nodiscard]] std::vector<std::string> CommandFor(const std::string& arguments) const {
    std::vector<std::string> argv = {"env", "-C", dir_.path(), "openssl"};
    for (std::string& argument : Split(arguments, ' ')) argv.push_back(std::move(argument));
    return argv;
  }

  test::TempDir dir_;
};

}  // namespace ans::certs
