#pragma once
#include <functional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "base/result.h"

// How a target says what must hold.
namespace ans::fuzz {

using Input = std::string_view;

inline void Promise(bool kept, const char* what) {
  if (!kept) throw std::logic_error(what);
}

template <typename T>
T Sure(Result<T> result) {
  if (!result) throw std::logic_error(result.error().message);
  return detail::Unwrap(std::move(result));
}

template <typename... Outcomes>
bool AnyOf(const Outcomes&... outcomes) {
  return (static_cast<bool>(outcomes) || ...);
}

// What `parse` takes, `write` must spell so that it reads back the same.
bool RoundTrips(Input input, const auto& parse, const auto& write) {
  const auto value = std::invoke(parse, input);
  if (!value) return false;
  const std::string text(std::invoke(write, *value));
  Promise(std::invoke(write, Sure(std::invoke(parse, text))) == text, "it reads back changed");
  return true;
}

}  // namespace ans::fuzz
