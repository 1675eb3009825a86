#include <atomic>
#include <future>
#include <thread>

#include "base/telemetry/metrics.h"
#include "certs/custody/token.h"

namespace ans::certs {
namespace {

// Signatures are made inside transactions, which the database ends if they are silent for longer.
constexpr Duration kSigningDeadline = 2s;
constexpr Duration kOtherDeadline = 15s;

// A vendor's library cannot be interrupted, so each call gets a thread that can be left behind. It
// owns all that it uses. No further call is made while one is overdue, which bounds those threads.
class TokenWithDeadline final : public Token {
 public:
  explicit TokenWithDeadline(std::shared_ptr<Token> token) : token_(std::move(token)) {}

  Status Reconfigure(const TokenOptions& options) override {
    return Within(kOtherDeadline, [options](Token& token) { return token.Reconfigure(options); });
  }
  Result<PublicKey> Generate(const std::string& id, KeyType type) override {
    return Within(kOtherDeadline, [id, type](Token& token) { return token.Generate(id, type); });
  }
  Status Import(const std::string& id, const PrivateKey& key) override {
    return Within(kOtherDeadline, [id, key](Token& token) { return token.Import(id, key); });
  }
  Status Destroy(const std::string& id) override {
    return Within(kOtherDeadline, [id](Token& token) { return token.Destroy(id); });
  }
  Result<std::string> SignDigest(const std::string& id, std::string_view digest) override {
    return Within(kSigningDeadline, [id, digest = std::string(digest)](Token& token) {
      return token.SignDigest(id, digest);
    });
  }

 private:
  template <typename Call, typename Outcome = std::invoke_result_t<Call, Token&>>
  Outcome Within(Duration deadline, Call call) {
    Outcome outcome = Unavailable("the PKCS#11 token is not answering");
    if (*overdue_ <= 0) {
      std::promise<Outcome> promise;
      std::future<Outcome> future = promise.get_future();
      const auto decided = std::make_shared<std::atomic_flag>();
      std::thread([token = token_, overdue = overdue_, decided, call = std::move(call),
                   promise = std::move(promise)]() mutable {
        promise.set_value(call(*token));
        if (decided->test_and_set()) --*overdue;
      }).detach();
      if (future.wait_for(deadline) == std::future_status::ready || decided->test_and_set()) {
        outcome = future.get();
      } else {
        ++*overdue_;
      }
    }
    metrics::Set({"ans_token_up", "0 if the PKCS#11 token failed its last call"}, {},
                 outcome || !outcome.error().transient() ? 1 : 0);
    return outcome;
  }

  std::shared_ptr<Token> token_;
  std::shared_ptr<std::atomic<int>> overdue_ = std::make_shared<std::atomic<int>>(0);
};

}  // namespace

std::shared_ptr<Token> WithDeadlines(std::shared_ptr<Token> token) {
  return std::make_shared<TokenWithDeadline>(std::move(token));
}

}  // namespace ans::certs
