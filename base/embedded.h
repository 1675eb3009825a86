#pragma once
#include <span>
#include <string_view>

namespace ans {

// A file compiled into the program by `ans_embed` (cmake/module.cmake).
struct EmbeddedFile {
  std::string_view name;
  std::string_view content;
};

}  // namespace ans
