#pragma once
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "base/jobs/worker.h"
#include "ca/context.h"
#include "ca/status/documents.h"

namespace ans::ca {

// Signs, stores and caches the CRLs and the trust bundle. Whichever comes first, a job or a
// reader, replaces a document that is out of date. Thread-safe.
class Publisher {
 public:
  explicit Publisher(Context& context);
  ~Publisher();

  // Shows every change that this instance has heard of. While the key cannot sign, it is the last
  // one signed, until that expires. Call it outside any transaction.
  Result<DocumentPtr> Get(const std::string& name);

  // Has the document signed again once `tx` commits.
  void MarkChanged(db::Tx& tx, const std::string& name);
  // Starts the timer of each document that has none.
  void Schedule(db::Tx& tx, const Hierarchy& hierarchy) const;
  void AddJobs(jobs::Worker& worker);

 private:
  struct Slot;
  struct Outcome;

  Slot& SlotOf(const std::string& name);
  Outcome Refresh(const std::string& name);
  Outcome ReadOrSign(const std::string& name, const DocumentPtr& known);
  Result<jobs::Next> RunTimer(const std::string& name);
  // An empty name stands for all.
  void Invalidate(std::string_view name);

  Context& context_;
  std::mutex mutex_;
  std::map<std::string, std::unique_ptr<Slot>, std::less<>> slots_;
  db::Subscription subscription_;
};

}  // namespace ans::ca
