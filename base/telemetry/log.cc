// The library is linked, and uses the system's fmt.
#define SPDLOG_COMPILED_LIB
#define SPDLOG_FMT_EXTERNAL

#include "base/telemetry/log.h"

#include <fmt/format.h>
#include <spdlog/logger.h>
#include <spdlog/sinks/base_sink.h>

#include <cstdio>
#include <mutex>
#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/json/json.h"
#include "base/text/strings.h"

namespace ans::log {
namespace {

class Sink final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  void Redirect(std::function<void(std::string_view)> target) {
    const std::lock_guard lock(mutex_);
    target_ = std::move(target);
  }

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    if (target_) {
      target_({line.data(), line.size()});
    } else {
      (void)std::fwrite(line.data(), 1, line.size(), stderr);
    }
  }
  void flush_() override {}

  std::function<void(std::string_view)> target_;
};

spdlog::logger& Logger() {
  // Never destroyed: fibers may log while the process exits.
  static auto* const kLogger = [] {
    auto* logger = new spdlog::logger("ans", std::make_shared<Sink>());
    logger->set_pattern(R"({"time":"%Y-%m-%dT%H:%M:%S.%eZ","level":"%l",%v})",
                        spdlog::pattern_time_type::utc);
    return logger;
  }();
  return *kLogger;
}

void Write(spdlog::level::level_enum level, std::string_view message, Attributes attributes) {
  if (!Logger().should_log(level)) return;
  std::string members = "\"message\":" + DumpJson(message);
  const auto add = [&](std::string_view key, std::string_view value) {
    if (!value.empty()) members += fmt::format(",{}:{}", DumpJson(key), DumpJson(value));
  };
  add("request_id", async::RequestId());
  for (const auto& [key, value] : attributes) add(key, value);
  Logger().log(level, spdlog::string_view_t(members));
}

}  // namespace

void Debug(std::string_view message, Attributes attributes) {
  Write(spdlog::level::debug, message, attributes);
}
void Info(std::string_view message, Attributes attributes) {
  Write(spdlog::level::info, message, attributes);
}
void Warn(std::string_view message, Attributes attributes) {
  Write(spdlog::level::warn, message, attributes);
}
void Error(std::string_view message, Attributes attributes) {
  Write(spdlog::level::err, message, attributes);
}

Status SetLevel(std::string_view level) {
  const auto parsed = spdlog::level::from_str(Lower(level));
  if (parsed == spdlog::level::off && Lower(level) != "off") {
    return Invalid(Quote(level) + " is not one of debug, info, warn, error and off");
  }
  Logger().set_level(parsed);
  return {};
}

void Redirect(std::function<void(std::string_view line)> sink) {
  dynamic_cast<Sink&>(*Logger().sinks().front()).Redirect(std::move(sink));
}

}  // namespace ans::log
