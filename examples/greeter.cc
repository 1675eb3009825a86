// Usage: greeter FOLDER. Greets one caller by its verified name.
#include <iostream>

#include "verify/verifier.h"

namespace verify = ans::verify;

static ans::Status Greet(const std::filesystem::path& folder) {
  const auto options = ANS_TRY(verify::Options::FromEnvironment(verify::Tier::kGold));
  const auto verifier = ANS_TRY(verify::Verifier::Create(options));
  const auto me = ANS_TRY(verify::Credentials::Load(folder / "server.pem", folder / "server.key"));
  const auto listener = ANS_TRY(verify::Listener::On("127.0.0.1", 0));
  std::cout << "127.0.0.1:" << listener.port() << '\n' << std::flush;

  verify::Peer peer = verifier.Accept(ANS_TRY(listener.Next()), me);
  if (!peer.connection || !peer.report.agent) return ans::Forbidden(peer.report.Lines().back());
  return peer.connection->Write("Hello, " + peer.report.agent->ans_name);
}

int main(int argc, char** argv) {
  const ans::Status done = argc == 2 ? Greet(argv[1]) : ans::Invalid("usage: greeter FOLDER");
  if (!done) std::cerr << done.error().message << '\n';
  return done ? 0 : 1;
}
