#pragma once
#include <atomic>
#include <mutex>
#include <optional>

#include "base/async/fiber.h"
#include "base/http/server.h"
#include "proxy/proxy.h"
#include "tests/harness/registry.h"
#include "verify/tls.h"

namespace ans::test {

// An agent with the folder that `ansctl register` would have written.
struct Housed : Agent {
  std::filesystem::path dir;

  [[nodiscard]] std::string short_name() const { return "ans://v1.0.0." + host; }
  [[nodiscard]] verify::Credentials identity() const;
};

// One TLS connection to `proxy in`, for bytes that no client library would send.
class Line {
 public:
  Line(int port, const Housed* as);

  Line& Send(std::string_view bytes);
  // All that arrives until `end` has, or the connection closes, which adds "<closed>".
  std::string Until(std::string_view end);
  // A GET and its answer, which must be one line of JSON.
  std::string Get(const std::string& target, const std::string& headers = "");

 private:
  verify::Connection connection_;
};

// A registry, an agent that serves through `proxy in`, and one that calls it.
class Stage : public testing::Test, public Registry {
 protected:
  Stage();
  ~Stage() override;

  Housed House(Agent agent);
  // Writes the agent's present certificates, as a renewal does.
  void Refresh(const Housed& agent);
  [[nodiscard]] proxy::CommonOptions Common() const;
  // These return the port.
  int In(proxy::Policy policy = {}, std::optional<int> program_port = {});
  int Out(int in_port, bool dpop = false);
  int Keep(Result<std::unique_ptr<proxy::Proxy>> started);
  Reply Through(int out_port, const std::string& method = "GET", const std::string& target = "/",
                const Json& body = nullptr);
  [[nodiscard]] std::string Logged();

  Duration recheck = 400ms;
  Housed callee = House(NewAgent());
  Housed caller = House(NewAgent());

  // It answers with the request, as JSON. /events sends "first", and "second" once `proceed` is
  // set.
  std::atomic<int> heard = 0;
  async::Event proceed;
  std::unique_ptr<http::Server> program;

 private:
  std::mutex mutex_;
  std::string log_;
  std::vector<std::unique_ptr<proxy::Proxy>> proxies_;
};

}  // namespace ans::test
