#pragma once
#include <functional>
#include <map>
#include <memory>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "base/http/client.h"
#include "certs/signer.h"
#include "tests/support/clock.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"
#include "tests/support/testnet.h"

namespace ans::cmd {
struct Config;
class Server;
}  // namespace ans::cmd

namespace ans::test {

struct Reply {
  int status = 0;
  Json body;  // null unless it is JSON
  http::Headers headers;
};

// EXPECT_TRUE(Refused(reply, 409, "part of the message")).
testing::AssertionResult Refused(const Reply& reply, int status, std::string_view part);

struct Account {
  std::string id;
  std::string key;
};

// An agent as its platform holds it.
struct Agent {
  Account owner;
  std::string host;
  certs::PrivateKey identity_key;
  certs::PrivateKey server_key;
  Json request;    // for POST /register
  std::string id;  // once submitted

  [[nodiscard]] std::string name() const { return request["agent_card_payload"]["ansName"]; }
  [[nodiscard]] std::string path() const { return "/registrations/" + id; }
};

certs::PrivateKey NewKey();
std::string NewCsr(const certs::PrivateKey& key, const std::string& host);

// ansd inside the test program, so that its clock can jump. It has a database of its own, the
// shared testnet's servers and the testnet's configuration, and is reached over real HTTP.
class Registry {
 public:
  using Tweak = std::function<void(cmd::Config&)>;
  explicit Registry(Tweak tweak = {});
  ~Registry();

  // Stops the first instance, runs `meanwhile`, and starts it again on the same ports.
  void Restart(const std::function<void()>& meanwhile = {},
               const std::string& roles = "ra,log,monitor,finder");
  // Another instance on the same database, with ports and an ra_id of its own.
  cmd::Server& AddInstance(const std::string& roles = "ra,log,monitor,finder",
                           const Tweak& tweak = {});
  cmd::Server& server() { return *servers_.front(); }
  // What the first instance runs with.
  [[nodiscard]] cmd::Config config() const;
  // Moves the clock and has every instance notice.
  void Advance(Duration by);
  // One value from the database, as text.
  std::string Sql(const std::string& query);

  // `target` is a path on the API listener, or a whole URL. A null `body` is none.
  Reply Call(const Account& as, const std::string& method, const std::string& target,
             const Json& body = nullptr, http::Headers headers = {});
  // The body of a 2xx; anything else ends the test.
  Json Ok(const Account& as, const std::string& method, const std::string& target,
          const Json& body = nullptr);
  // The same from the public listener.
  Json Public(const std::string& target);
  std::string Download(const std::string& url);

  // With fresh keys, and a card and a schema that the testnet's site serves. `host` may be just a
  // zone: a new label is then put before it.
  Agent NewAgent(const std::string& host = "knot.test", const std::string& version = "1.0.0");
  Agent NewAgent(const Account& owner, const std::string& host,
                 const std::string& version = "1.0.0");
  // Another version that inherits the server certificate.
  Agent NewVersion(const Agent& previous, const std::string& version);
  // Puts the request's card on the site. Submit does so too.
  void PublishCard(const Agent& agent);

  // Each returns the registration.
  Json Submit(Agent& agent);
  Json Await(const Agent& agent);  // until it is no longer pending, or needs its owner
  Json AwaitState(const Agent& agent, const std::string& state);
  Json AwaitWaiting(const Agent& agent, const std::string& what);
  // Submits, publishes whatever the owner is asked to, and ends the test unless it becomes ACTIVE.
  Json Activate(Agent& agent);
  // Publishes the owner's records of `status` and has the registry look.
  Json PublishAndCheck(const Agent& agent, const Json& status);

  Json Badge(const Agent& agent) { return Public("/registration/" + agent.id); }
  Json Certificates(const Agent& agent) {
    return Ok(agent.owner, "GET", agent.path() + "/certificates");
  }
  // The agent_state of each of the agent's log entries, in order.
  std::vector<std::string> LoggedStates(const Agent& agent);
  // Signed by `key`, or else by the agent's identity key.
  Reply Revoke(const Agent& agent, const certs::PrivateKey* key = nullptr,
               const std::string& kid = "");

  // Runs ansctl with `environment`.
  [[nodiscard]] ProcessOutput Ansctl(const std::vector<std::string>& arguments) const;

  JumpingClock clock;
  TempDir dir;
  // The testnet's, with this registry's addresses and keys.
  std::map<std::string, std::string> environment;
  std::string api_url;
  std::string public_url;
  Account admin;
  Account provider;  // granted coredns.test, knot.test and unsigned.test
  Account other;     // granted nothing

 private:
  Account AddProvider(const std::string& id, const std::string& name);
  Json AwaitField(const Agent& agent, const std::string& field, const std::string& value);

  Tweak tweak_;
  http::Client client_;
  std::vector<std::unique_ptr<cmd::Server>> servers_;
};

}  // namespace ans::test
