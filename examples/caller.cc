// Usage: caller FOLDER HOST IP:PORT. Prints what the verified agent at HOST says.
#include <iostream>

#include "verify/verifier.h"

namespace verify = ans::verify;

static ans::Status Call(const std::filesystem::path& folder, const char* host, const char* at) {
  const auto options = ANS_TRY(verify::Options::FromEnvironment(verify::Tier::kGold));
  const auto verifier = ANS_TRY(verify::Verifier::Create(options));
  const auto me =
      ANS_TRY(verify::Credentials::Load(folder / "identity.pem", folder / "identity.key"));
  const auto address = ANS_TRY(ans::http::Endpoint::Parse(at));

  verify::Peer peer = verifier.Connect({.host = host, .address = address}, me);
  for (const std::string& line : peer.report.Lines()) std::cout << line << '\n';
  if (!peer.connection) return ans::Forbidden("the server is not verified");
  std::cout << ANS_TRY(peer.connection->Read()) << '\n';
  return {};
}

int main(int argc, char** argv) {
  const ans::Status done = argc == 4 ? Call(argv[1], argv[2], argv[3])
                                     : ans::Invalid("usage: caller FOLDER HOST IP:PORT");
  if (!done) std::cerr << done.error().message << '\n';
  return done ? 0 : 1;
}
