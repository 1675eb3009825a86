// `finder` lets strangers search for agents. It knows only what logs tell the public.
//   source    a log that it follows
//   listing   an agent in force, under one protocol: one row of the index, and one result
//   label     a value of a listing that can be filtered and counted by, such as a tag
//   headline  a listing's name, tags and capabilities
#pragma once
#include <atomic>
#include <optional>

#include "base/async/fiber.h"
#include "base/db/database.h"
#include "finder/options.h"
#include "finder/query.h"
#include "finder/source.h"

namespace ans::finder {

// Thread-safe.
class Finder {
 public:
  Finder(Options options, db::Database& database, const Clock& clock,
         std::optional<Source> own = std::nullopt);

  // Keeps the index up to date, until Stop. Any instance can answer without it.
  void Start();
  void Stop();

  // The bodies of the contract's two answers.
  Result<Json> Search(const SearchRequest& request);
  Result<Json> Explore(const ExploreRequest& request);

  // Fails until every log has been read to its end once.
  Status Ready();

  // POST /v1/search and /v1/explore. The finder must outlive the server.
  void AddRoutes(const http::Router& base);

  [[nodiscard]] const std::vector<Source>& sources() const { return sources_; }

 private:
  // Queries hold a thread and a connection, so only a few run at once and only so many wait.
  struct Lane {
    explicit Lane(int width) : running(width) {}
    async::Semaphore running;
    std::atomic<int> admitted = 0;
  };
  // Is given the names of the logs that have been read to their end.
  using Work = std::function<Json(db::Tx&, const std::vector<std::string>& logs)>;
  Result<Json> Answer(Lane& lane, const Work& work);
  Json ResultOf(const db::Row& row, std::int64_t top_rank) const;

  Options options_;
  db::Database& database_;
  const Clock& clock_;
  std::optional<http::Client> client_;
  std::vector<Source> sources_;
  Lane searches_{2};
  Lane counts_{1};
  async::Group followers_;
};

}  // namespace ans::finder
