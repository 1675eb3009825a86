#pragma once
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <functional>
#include <source_location>
#include <stdexcept>
#include <string>

#include "base/clock.h"
#include "base/result.h"

namespace ans::test {

// The value of a Result. A failure ends the test, showing the error and the caller's line.
template <typename T>
T Must(Result<T> result, std::source_location where = std::source_location::current()) {
  if (!result) {
    throw std::runtime_error(std::string(where.file_name()) + ":" + std::to_string(where.line()) +
                             ": " + result.error().code + ": " + result.error().message);
  }
  return detail::Unwrap(std::move(result));
}

// EXPECT_TRUE(Fails(result, ErrorKind::kInvalid, "part of the message")).
template <typename T>
testing::AssertionResult Fails(const Result<T>& result, ErrorKind kind, std::string_view part) {
  if (result) return testing::AssertionFailure() << "it succeeded";
  const Error& error = result.error();
  if (error.kind == kind && error.message.contains(part)) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "it failed with " << error.code << ": " << error.message;
}

// Waits for a condition: ASSERT_TRUE(Eventually([&] { return done; })).
bool Eventually(const std::function<bool()>& condition, Duration limit = 30s);

}  // namespace ans::test
