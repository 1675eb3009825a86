#include "api/answer_cache.h"

#include <algorithm>
#include <mutex>
#include <unordered_map>

#include "base/random.h"
#include "base/text/strings.h"
#include "ra/badge/badge.h"
#include "ra/model/changes.h"
#include "tlog/log.h"

namespace ans::api {
namespace {

constexpr std::size_t kCacheBytes = std::size_t{24} << 20;

struct KeptAnswer {
  std::uint64_t generation;
  std::int64_t batch_id;
  Time made_at;  // the clock may go back
  Time until;
  http::Response response;
};

class AnswerCache {
 public:
  std::shared_ptr<const KeptAnswer> Find(const std::string& id) {
    const std::lock_guard lock(mutex_);
    const auto found = answers_.find(id);
    return found == answers_.end() ? nullptr : found->second;
  }

  void Keep(const std::string& id, KeptAnswer answer) {
    const std::lock_guard lock(mutex_);
    // Answers live for seconds, so starting afresh loses little.
    bytes_ += answer.response.body.size();
    if (bytes_ > kCacheBytes) {
      answers_.clear();
      bytes_ = answer.response.body.size();
    }
    answers_[id] = std::make_shared<const KeptAnswer>(std::move(answer));
  }

 private:
  std::mutex mutex_;
  std::unordered_map<std::string, std::shared_ptr<const KeptAnswer>> answers_;
  std::size_t bytes_ = 0;  // kept since it was last emptied
};

}  // namespace

http::Handler CachedAnswer(
    const ra::Context& context,
    std::function<Result<http::Response>(const ra::Context&, const ra::AgentStanding&)> render) {
  return [&context, render = std::move(render), cache = std::make_shared<AnswerCache>()](
             const http::Request& request) -> Result<http::Response> {
    const std::string id = Lower(request.Param("id"));
    // Read before the answer is made, so that a change in between spoils it.
    const auto generation = IsUuid(id) ? context.changes.Generation(id) : std::nullopt;
    const Time now = context.clock.Now();
    const auto kept = cache->Find(id);
    if (kept && kept->generation == generation && now >= kept->made_at && now < kept->until &&
        kept->batch_id == ANS_TRY(context.log.reader().CurrentHead())->batch_id) {
      return kept->response;
    }
    const ra::AgentStanding standing = ANS_TRY(ra::LookUpAgent(context, request.Param("id")));
    http::Response response = ANS_TRY(render(context, standing));
    Time until = now + std::min<Duration>(5s, context.options.status_proof_lifetime / 10);
    if (standing.expires_at > now) until = std::min(until, standing.expires_at);
    if (generation)
      cache->Keep(id, {*generation, standing.proven.head->batch_id, now, until, response});
    return response;
  };
}

}  // namespace ans::api
