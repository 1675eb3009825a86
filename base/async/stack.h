#pragma once
#include <boost/context/fiber.hpp>
#include <memory>
#include <utility>

#if defined(ANS_SANITIZE_ADDRESS)
#include <sanitizer/asan_interface.h>
#elif defined(ANS_SANITIZE_THREAD)
#include <sanitizer/tsan_interface.h>
#endif

// The memory that fibers run on. Only this folder includes it.
namespace ans::async {

// Keeps some stacks for the next fibers: mapping and unmapping one costs more than a short fiber.
struct StackAllocator {
  static boost::context::stack_context Take();
  // NOLINTNEXTLINE(readability-identifier-naming): Boost.Context's name
  static void deallocate(boost::context::stack_context& stack);
};

// A fiber's stack. Whatever switches to it does so within Visit, which tells the sanitizers.
class Stack {
 public:
  Stack() = default;
  Stack(const Stack&) = delete;
  Stack& operator=(const Stack&) = delete;

  // The result owns the memory.
  template <typename Body>
  boost::context::fiber Start(Body body) {
    memory_ = StackAllocator::Take();
    boost::context::fiber fiber;
    Visit([&] {
      fiber = {std::allocator_arg, boost::context::preallocated(memory_.sp, memory_.size, memory_),
               StackAllocator(), std::move(body)};
    });
    return fiber;
  }

  void Visit(const auto& jump) {
#if defined(ANS_SANITIZE_ADDRESS)
    const void* bottom = nullptr;
    std::size_t size = 0;
    __sanitizer_start_switch_fiber(nullptr, static_cast<char*>(memory_.sp) - memory_.size,
                                   memory_.size);
    __sanitizer_finish_switch_fiber(nullptr, &bottom, &size);
    jump();
    __sanitizer_start_switch_fiber(nullptr, bottom, size);
    __sanitizer_finish_switch_fiber(nullptr, nullptr, nullptr);
#elif defined(ANS_SANITIZE_THREAD)
    void* const visitor = __tsan_get_current_fiber();
    __tsan_switch_to_fiber(identity_.get(), 0);
    jump();
    __tsan_switch_to_fiber(visitor, 0);
#else
    jump();
#endif
  }

 private:
  boost::context::stack_context memory_;
#if defined(ANS_SANITIZE_THREAD)
  std::unique_ptr<void, void (*)(void*)> identity_{__tsan_create_fiber(0), __tsan_destroy_fiber};
#endif
};

}  // namespace ans::async
