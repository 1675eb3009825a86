#include "verify/checks/absences.h"

#include "verify/documents.h"

namespace ans::verify {
namespace {

constexpr std::size_t kMaxAbsences = 4096;

}  // namespace

Finding Absences::Weigh(const std::string& subject, Finding found) {
  const std::lock_guard lock(mutex_);
  // Forgetting only turns a failure into "could not check", which is no pass either.
  if (since_.size() > kMaxAbsences) since_.clear();
  const Time now(clock_.Now().time_since_epoch());
  return WeighAbsence(std::move(found), subject, since_, now, period_);
}

}  // namespace ans::verify
