#include "base/json/json.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <vector>

#include "base/text/strings.h"

namespace ans {
namespace {

// Builds the value from the parser's events, and stops at what strictness forbids.
class StrictBuilder final : public nlohmann::json_sax<Json> {
 public:
  StrictBuilder(Json& root, int max_depth) : slot_(&root), max_depth_(max_depth) {}

  [[nodiscard]] const std::string& fault() const { return fault_; }

  bool null() override { return Put(nullptr); }
  bool boolean(bool value) override { return Put(value); }
  bool number_integer(number_integer_t value) override { return Put(value); }
  bool number_unsigned(number_unsigned_t value) override { return Put(value); }
  bool number_float(number_float_t value, const string_t& /*text*/) override { return Put(value); }
  bool string(string_t& value) override { return Put(std::move(value)); }
  bool binary(binary_t& /*value*/) override { return false; }
  bool start_object(std::size_t /*size*/) override { return Open(Json::object()); }
  bool start_array(std::size_t /*size*/) override { return Open(Json::array()); }
  bool end_object() override { return Close(); }
  bool end_array() override { return Close(); }

  bool key(string_t& name) override {
    const auto [member, added] = open_.back()->get_ref<Json::object_t&>().try_emplace(name);
    slot_ = &member->second;
    if (!added) fault_ = fmt::format("the key {} appears twice in one object", Quote(name));
    return added;
  }

  bool parse_error(std::size_t /*position*/, const std::string& /*token*/,
                   const Json::exception& error) override {
    // Drop the library's own prefix, and its echo of the input, which may be a secret.
    std::string_view text = error.what();
    text.remove_prefix(text.find("] ") + 2);
    fault_ = Printable(Truncate(text.substr(0, text.find("; last read")), 300));
    return false;
  }

 private:
  bool Put(Json value) {
    if (!open_.empty() && open_.back()->is_array()) slot_ = &open_.back()->emplace_back();
    *slot_ = std::move(value);
    return true;
  }

  bool Open(Json container) {
    if (std::ssize(open_) >= max_depth_) {
      fault_ = fmt::format("nested deeper than the limit of {} levels", max_depth_);
      return false;
    }
    Put(std::move(container));
    open_.push_back(slot_);
    return true;
  }

  bool Close() {
    open_.pop_back();
    return true;
  }

  Json* slot_;
  int max_depth_;
  std::vector<Json*> open_;
  std::string fault_;
};

}  // namespace

Result<Json> ParseJson(std::string_view text, int max_depth) {
  const auto refuse = [](const std::string& cause) {
    return Fail(ErrorKind::kInvalid, "INVALID_JSON", "not valid JSON: " + cause);
  };
  // The parser would take a NUL for the end of the text.
  if (text.contains('\0')) return refuse("it holds a NUL byte; JSON must be UTF-8, not UTF-16");
  Json value;
  StrictBuilder builder(value, max_depth);
  if (!Json::sax_parse(text, &builder)) return refuse(builder.fault());
  return value;
}

std::string DumpJson(const Json& value, int indent) {
  return value.dump(indent, ' ', false, Json::error_handler_t::replace);
}

}  // namespace ans
