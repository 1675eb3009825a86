#include "base/clock.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <ctime>

#include "base/text/strings.h"

namespace ans {
namespace {

namespace chrono = std::chrono;

constexpr std::string_view kDigits = "0123456789";

constexpr std::array<std::pair<std::string_view, Duration>, 5> kUnits{
    {{"d", 24h}, {"h", 1h}, {"m", 1min}, {"s", 1s}, {"ms", 1ms}}};

// Whether `text` starts with `shape`, in which 9 stands for any digit.
bool HasShape(std::string_view text, std::string_view shape) {
  return text.size() >= shape.size() &&
         std::equal(shape.begin(), shape.end(), text.begin(), [](char wanted, char found) {
           return wanted == '9' ? kDigits.contains(found) : wanted == found;
         });
}

int Number(std::string_view text, std::size_t start, std::size_t length) {
  return static_cast<int>(ParseInt(text.substr(start, length)).value_or(0));
}

std::string_view TakeDigits(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of(kDigits));
  text.remove_prefix(digits.size());
  return digits;
}

}  // namespace

const Clock& SystemClock() {
  static const struct : Clock {
    [[nodiscard]] Time Now() const override {
      return chrono::floor<Duration>(chrono::system_clock::now());
    }
  } kClock{};
  return kClock;
}

std::int64_t UnixSeconds(Time time) {
  return chrono::floor<chrono::seconds>(time).time_since_epoch().count();
}
std::int64_t UnixMillis(Time time) {
  return chrono::floor<chrono::milliseconds>(time).time_since_epoch().count();
}
Time FromUnixSeconds(std::int64_t seconds) {
  return Time(chrono::seconds(std::clamp(seconds, -kLastUnixSecond, kLastUnixSecond)));
}

std::string FormatTime(Time time) {
  const std::time_t seconds = UnixSeconds(time);
  std::tm utc{};
  gmtime_r(&seconds, &utc);
  return fmt::format("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}Z", utc.tm_year + 1900, utc.tm_mon + 1,
                     utc.tm_mday, utc.tm_hour, utc.tm_min, utc.tm_sec);
}

Result<Time> ParseTime(std::string_view text) {
  const auto refuse = [&] {
    return Invalid(Quote(text) + " is not an RFC 3339 time such as 2026-01-02T03:04:05Z");
  };
  const std::string upper = Upper(text);
  std::string_view rest = upper;
  constexpr std::string_view kShape = "9999-99-99T99:99:99";
  if (!HasShape(rest, kShape)) return refuse();
  const auto date = chrono::year(Number(rest, 0, 4)) / Number(rest, 5, 2) / Number(rest, 8, 2);
  const chrono::hours hour(Number(rest, 11, 2));
  const chrono::minutes minute(Number(rest, 14, 2));
  const chrono::seconds second(Number(rest, 17, 2));
  if (!date.ok() || hour > 23h || minute > 59min || second > 60s) return refuse();
  Time time = chrono::sys_days(date) + hour + minute + second;
  rest.remove_prefix(kShape.size());

  if (HasShape(rest, ".9")) {
    rest.remove_prefix(1);
    time += Duration(Number(std::string(TakeDigits(rest)) + "00000", 0, 6));
  }
  if (rest == "Z") rest = "+00:00";
  if (rest.size() != 6 || !(HasShape(rest, "+99:99") || HasShape(rest, "-99:99"))) return refuse();
  const auto offset = chrono::hours(Number(rest, 1, 2)) + chrono::minutes(Number(rest, 4, 2));
  time += rest[0] == '+' ? -offset : offset;
  // PostgreSQL has no year 0, and a year of five digits could not be read back.
  const chrono::year year = chrono::year_month_day(chrono::floor<chrono::days>(time)).year();
  if (year < chrono::year(1) || year > chrono::year(9999)) {
    return Invalid(Quote(text) + " is not within the years 1 to 9999");
  }
  return time;
}

Result<Duration> ParseDuration(std::string_view text) {
  constexpr Duration kLongest = chrono::years(200);
  Duration total{};
  std::string_view rest = Trim(text);
  do {
    const auto count = ParseInt(TakeDigits(rest));
    const std::string_view name = rest.substr(0, rest.find_first_of(kDigits));
    rest.remove_prefix(name.size());
    const auto* unit = std::ranges::find(kUnits, name, [](const auto& row) { return row.first; });
    if (!count || unit == kUnits.end()) {
      return Invalid(Quote(text) + " is not a duration such as 500ms, 30s, 5m, 1h30m or 90d");
    }
    if (*count > (kLongest - total) / unit->second) return Invalid(Quote(text) + " is too long");
    total += *count * unit->second;
  } while (!rest.empty());
  return total;
}

std::string FormatDuration(Duration duration) {
  std::string text;
  for (const auto& [name, length] : kUnits) {
    if (duration < length) continue;
    text += fmt::format("{}{}", duration / length, name);
    duration %= length;
  }
  return text.empty() ? "0s" : text;
}

}  // namespace ans
