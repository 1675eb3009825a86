#pragma once
#include <map>
#include <string>
#include <vector>

#include "tests/identity/fixture.h"

namespace ans::test {

inline std::string StringOf(const Json& value) { return value.get<std::string>(); }

// Makes a good call of every operation, with the credentials that its description asks for, and
// keeps each exchange for the judges. What it made stays, so that they have real ids to use.
class Walk : public Platform {
 protected:
  Walk();

  void CallEveryOperation();
  // Writes the three descriptions and walk.json into `dir`.
  void SaveForJudges();
  // The port of the DNS host at which a consent's code is exchanged.
  static int DnsHostPort();
  [[nodiscard]] std::string UrlOf(const std::string& listener);
  const Json& OperationOf(const Json& request);
  // Sends a request such as those of `exchanges`, and returns it with its answer.
  Json Exchange(Json request, bool with_credentials = true);

  std::map<std::string, Json> descriptions;  // by listener
  Json exchanges = Json::array();

 private:
  // `route` is "METHOD pattern?query", and `ids` fill the pattern. A string `body` is bytes in
  // base64. Ends the test unless it succeeds.
  Json Do(const std::string& route, const std::vector<std::string>& ids = {},
          const Json& body = nullptr, const http::Headers& headers = {});

  void TheCa();
  void Accounts();
  void Registrations();
  void Official(const std::string& lane, const std::string& registering);
  void DirectoryAndCards();
  void Producers();
  void Monitors();
  void KeysAndJobs();
  void TheLog();
  void TheFinder();
  void ThePki();
  void AConsent();

  std::string listener_ = "api";
  std::map<std::string, std::string> bearers_;  // by security scheme
  Agent agent_ = NewAgent();
  Keyed keyed_;
};

}  // namespace ans::test
