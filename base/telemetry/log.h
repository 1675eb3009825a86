#pragma once
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <string>
#include <string_view>
#include <utility>

#include "base/result.h"

// One JSON object a line on standard error, with time, level, message and the request id.
namespace ans::log {

using Attributes = std::initializer_list<std::pair<std::string_view, std::string_view>>;

void Debug(std::string_view message, Attributes attributes = {});
void Info(std::string_view message, Attributes attributes = {});
void Warn(std::string_view message, Attributes attributes = {});
void Error(std::string_view message, Attributes attributes = {});

// "debug", "info", "warn", "error" or "off".
Status SetLevel(std::string_view level);

// Sends lines to `sink` instead of standard error; an empty function undoes that.
void Redirect(std::function<void(std::string_view line)> sink);

}  // namespace ans::log
