#include "base/db/value.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/db/connection.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::db {
namespace {

[[noreturn]] void NotA(std::string_view type) {
  Throw(Internal(fmt::format("database: a value is not {}", type)));
}

template <typename Parsed>
auto Expect(Parsed parsed, std::string_view type) {
  if (!parsed) NotA(type);
  return *std::move(parsed);
}

}  // namespace

Param::Param(Bytes bytes) : text_("\\x" + Hex(bytes.data)) {}

Param::Param(Time time) {
  std::string text = FormatTime(time);
  const auto fraction = time - std::chrono::floor<std::chrono::seconds>(time);
  text_ = text.insert(text.size() - 1, fmt::format(".{:06}", fraction.count()));
}

std::string Param::Array(const std::vector<Param>& values) {
  std::string array = "{";
  for (const Param& value : values) {
    if (array.size() > 1) array += ',';
    if (!value.text_) {
      array += "NULL";
      continue;
    }
    array += '"';
    // Each kind of character is searched for once through the text, however often the other occurs.
    const std::string_view text = *value.text_;
    std::size_t copied = 0;
    std::size_t quote = text.find('"');
    std::size_t backslash = text.find('\\');
    while (quote != backslash) {
      std::size_t& next = quote < backslash ? quote : backslash;
      array.append(text, copied, next - copied) += '\\';
      copied = next;
      next = text.find(text[next], next + 1);
    }
    array.append(text, copied);
    array += '"';
  }
  array += '}';
  return array;
}

std::string_view Cell::Require() const { return Expect(text_, "present"); }

std::string Cell::text() const { return std::string(Require()); }

std::string Cell::bytes() const {
  if (!Require().starts_with("\\x")) NotA("bytea");
  return Expect(FromHex(Require().substr(2)), "bytea");
}

std::int64_t Cell::integer() const { return Expect(ParseInt(Require()), "an integer"); }

bool Cell::boolean() const {
  if (Require() != "t" && Require() != "f") NotA("a boolean");
  return Require() == "t";
}

Time Cell::time() const {
  std::string iso = text();  // 2026-01-02 03:04:05.678+00
  if (!iso.ends_with("+00") || iso.size() < 11) NotA("a timestamptz");
  iso[10] = 'T';
  return Expect(ParseTime(iso + ":00"), "a timestamptz");
}

Json Cell::json() const {
  // What we store may wrap a document that was itself at the limit.
  return Expect(ParseJson(Require(), 1024), "JSON");
}

std::optional<std::string> Cell::optional_text() const {
  return null() ? std::nullopt : std::optional(text());
}
std::optional<std::int64_t> Cell::optional_integer() const {
  return null() ? std::nullopt : std::optional(integer());
}
std::optional<Time> Cell::optional_time() const {
  return null() ? std::nullopt : std::optional(time());
}

Cell Row::operator[](int column) const { return set_->At(index_, column); }
Cell Row::operator[](const char* column) const { return set_->At(index_, set_->Column(column)); }

}  // namespace ans::db
