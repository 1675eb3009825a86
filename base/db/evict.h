#pragma once
#include <thread>

#include "base/db/database.h"

namespace ans::db {

// Ends our own user's sessions that keep others waiting while their client, for 3 s, has not sent
// the rest of a statement. A large one takes two writes, an instance can freeze between them, and
// none of PostgreSQL's time-outs runs then. It has a thread and a connection of its own, as those
// who wait may hold all the others.
class Evictor {
 public:
  explicit Evictor(DatabaseOptions options);

 private:
  void Run(const std::stop_token& stop);
  void Look();

  Database database_;
  std::jthread thread_;
};

}  // namespace ans::db
