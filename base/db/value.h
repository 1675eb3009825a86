#pragma once
#include <concepts>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"

// What goes into a statement and what comes out.
namespace ans::db {

// Marks a parameter as bytea. Text with a NUL in it is refused.
struct Bytes {
  std::string_view data;
};

// One $n of a statement, in PostgreSQL's text form. A vector is an array, nullopt is NULL.
// Pass JSON as DumpJson(value).
class Param {
 public:
  // NOLINTBEGIN(google-explicit-constructor): arguments are written as a braced list
  Param(std::nullopt_t /*null*/) {}
  Param(const char* text) : text_(text) {}
  Param(std::string_view text) : text_(text) {}
  Param(std::string text) : text_(std::move(text)) {}
  Param(Bytes bytes);
  Param(Time time);
  template <std::integral T>
  Param(T number) : text_(std::to_string(number)) {}  // serves bool too
  template <typename T>
  Param(const std::optional<T>& value) : Param(value ? Param(*value) : Param(std::nullopt)) {}
  template <typename T>
  Param(const std::vector<T>& values) : text_(Array({values.begin(), values.end()})) {}
  // NOLINTEND(google-explicit-constructor)

  [[nodiscard]] const std::optional<std::string>& text() const { return text_; }

 private:
  static std::string Array(const std::vector<Param>& values);
  std::optional<std::string> text_;
};

// One value of a result. Reading NULL, or the wrong type, fails the transaction as kInternal.
// Valid while its Rows or Row lives.
class Cell {
 public:
  explicit Cell(std::optional<std::string_view> text) : text_(text) {}
  [[nodiscard]] bool null() const { return !text_; }
  [[nodiscard]] std::string text() const;
  [[nodiscard]] std::string bytes() const;
  [[nodiscard]] std::int64_t integer() const;
  [[nodiscard]] bool boolean() const;
  [[nodiscard]] Time time() const;
  [[nodiscard]] Json json() const;
  [[nodiscard]] std::optional<std::string> optional_text() const;
  [[nodiscard]] std::optional<std::int64_t> optional_integer() const;
  [[nodiscard]] std::optional<Time> optional_time() const;

 private:
  [[nodiscard]] std::string_view Require() const;
  std::optional<std::string_view> text_;
};

struct ResultSet;

// Keeps its result alive.
class Row {
 public:
  Row(std::shared_ptr<const ResultSet> set, std::size_t index)
      : set_(std::move(set)), index_(index) {}
  Cell operator[](int column) const;
  Cell operator[](const char* column) const;

 private:
  std::shared_ptr<const ResultSet> set_;
  std::size_t index_;
};

using Rows = std::vector<Row>;

}  // namespace ans::db
