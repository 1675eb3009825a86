// The feed, in pages and as server-sent events.
#include <fmt/format.h>

#include <atomic>

#include "base/async/fiber.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "tlog/feed.h"
#include "tlog/routes/public.h"

namespace ans::tlog {
namespace {

using http::Request;
using http::Response;

constexpr std::int64_t kDefaultPage = 100;
// What a stalled subscriber can make us hold.
constexpr std::int64_t kStreamPage = 32;
// Keeps proxies from closing an idle stream, and finds out about clients that are gone.
constexpr Duration kHeartbeat = 15s;
constexpr metrics::Metric kStreams{"ans_log_streams", "Subscribers to the event stream."};

class FeedRoutes {
 public:
  explicit FeedRoutes(Log& log) : log_(log), feed_(log) {}

  Result<Response> Page(const Request& request) {
    const std::int64_t max_page = log_.options().max_page;
    std::int64_t after = ANS_TRY(Position(request, std::nullopt));
    const std::int64_t limit =
        ANS_TRY(request.QueryInt("limit", 1, max_page, std::min(kDefaultPage, max_page)));
    std::vector<std::string> events;
    for (const auto& item : ANS_TRY(feed_.From(after + 1, limit))) {
      events.push_back(item->json);
      after = item->sequence_number;
    }
    return http::BodyResponse(
               "application/json",
               fmt::format(R"({{"events":[{}],"next_after":{}}})", Join(events, ","), after))
        .With("Cache-Control", "no-cache");
  }

  Result<Response> Stream(const Request& request) {
    const std::int64_t after = ANS_TRY(Position(request, request.headers.Get("Last-Event-ID")));
    // The seat is free again when the response is dropped, whether or not it was ever sent.
    const int streams = CountStreams(1);
    const std::shared_ptr<FeedRoutes> seat(this, [](FeedRoutes* self) { self->CountStreams(-1); });
    if (streams > log_.options().max_streams) {
      return Failure(
          Error{ErrorKind::kRateLimited, "TOO_MANY_STREAMS",
                fmt::format("at most {} subscribers at once", log_.options().max_streams), 5s});
    }
    return Response{
        .headers = {{"Content-Type", "text/event-stream"},
                    {"Cache-Control", "no-store"},
                    {"X-Accel-Buffering", "no"}},
        .stream = [seat, after](const http::Send& send) { seat->Pump(after + 1, send); }};
  }

 private:
  // The sequence number that the client already has; -1 for none.
  Result<std::int64_t> Position(const Request& request, const std::optional<std::string>& header) {
    std::int64_t after = ANS_TRY(request.QueryInt("after", -1, kMaxTreeSize, -1));
    const bool resumed = header && !header->empty();
    if (resumed) after = ParseInt(*header).value_or(-2);
    const std::int64_t size =
        ANS_TRY(log_.reader().HeadCovering(std::min(after, kMaxTreeSize) + 1))->tree_size;
    if (after >= -1 && after < size) return after;
    return Invalid(fmt::format("{}: must be a sequence number from -1 to {}",
                               resumed ? "Last-Event-ID" : "after", size - 1));
  }

  int CountStreams(int change) {
    const int count = streams_ += change;
    metrics::Set(kStreams, {}, count);
    return count;
  }

  // Each subscriber reads the log at its own pace, so nothing queues up for a slow one. On any
  // failure the stream ends, and the client resumes it.
  void Pump(std::int64_t next, const http::Send& send) {
    async::Event moved;
    const db::Subscription subscription = log_.reader().OnHead([&] { moved.Set(); });
    if (!send("retry: 1000\n\n")) return;
    while (!async::Cancelled()) {
      moved.Reset();
      const Result<Feed::Items> items = feed_.From(next, kStreamPage);
      if (!items) return;
      std::string text;
      for (const auto& item : *items)
        text += fmt::format("id: {}\ndata: {}\n\n", next++, item->json);
      if (text.empty() && moved.WaitFor(kHeartbeat)) continue;
      if (!send(text.empty() ? ":\n\n" : text)) return;
    }
  }

  Log& log_;
  Feed feed_;
  std::atomic<int> streams_ = 0;
};

}  // namespace

void AddFeedRoutes(http::Router router, Log& log) {
  const auto routes = std::make_shared<FeedRoutes>(log);
  router.Get("/v1/events", [routes](const Request& request) { return routes->Page(request); });
  router.Get("/v1/events/stream",
             [routes](const Request& request) { return routes->Stream(request); });
}

}  // namespace ans::tlog
