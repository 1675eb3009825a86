#include "base/async/stack.h"

#include <boost/context/protected_fixedsize_stack.hpp>
#include <mutex>
#include <vector>

namespace ans::async {
namespace {

// Address space only: a page costs memory once it is touched.
constexpr std::size_t kStackBytes = std::size_t{512} * 1024;

#if defined(ANS_SANITIZE_ADDRESS) || defined(ANS_SANITIZE_THREAD)
constexpr std::size_t kMostSpares = 0;  // they forget a stack only when it is unmapped
#else
constexpr std::size_t kMostSpares = 256;
#endif

struct SpareStacks {
  std::mutex mutex;
  std::vector<boost::context::stack_context> stacks;
};

SpareStacks& Spares() {
  // Never destroyed: fibers may end while the process exits.
  static auto* const kSpares = new SpareStacks;
  return *kSpares;
}

}  // namespace

boost::context::stack_context StackAllocator::Take() {
  std::unique_lock lock(Spares().mutex);
  auto& stacks = Spares().stacks;
  if (stacks.empty()) {
    lock.unlock();
    return boost::context::protected_fixedsize_stack(kStackBytes).allocate();
  }
  const boost::context::stack_context stack = stacks.back();
  stacks.pop_back();
  return stack;
}

void StackAllocator::deallocate(boost::context::stack_context& stack) {
  std::unique_lock lock(Spares().mutex);
  if (Spares().stacks.size() < kMostSpares) {
    Spares().stacks.push_back(stack);
    return;
  }
  lock.unlock();
  boost::context::protected_fixedsize_stack(kStackBytes).deallocate(stack);
}

}  // namespace ans::async
