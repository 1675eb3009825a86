#pragma once
#include <compare>
#include <string>
#include <string_view>
#include <utility>

#include "base/result.h"

namespace ans::dns {

// A domain name in lower-case ASCII without a final dot. It holds only letters, digits, hyphens,
// underscores and dots, so it needs no escaping anywhere.
class Name {
 public:
  Name() = default;  // the root, whose text is empty

  // Any letter case, with or without a final dot. Refuses the root.
  static Result<Name> Parse(std::string_view text);

  [[nodiscard]] const std::string& text() const { return text_; }
  [[nodiscard]] std::string absolute() const { return text_ + "."; }
  [[nodiscard]] bool root() const { return text_.empty(); }
  [[nodiscard]] std::string_view first_label() const;

  // The root is its own parent.
  [[nodiscard]] Name Parent() const;
  // `labels` may be several: Child("_443._tcp").
  [[nodiscard]] Result<Name> Child(std::string_view labels) const;
  // Whether this is `ancestor` or below it, by whole labels.
  [[nodiscard]] bool IsWithin(const Name& ancestor) const;

  auto operator<=>(const Name&) const = default;

 private:
  explicit Name(std::string text) : text_(std::move(text)) {}
  std::string text_;
};

// The name of an agent's host, as a person may type it; Unicode becomes A-labels. Refuses a
// wildcard, an IP address, a public suffix, an underscore, and a name too long to have all of
// an agent's records below it.
Result<Name> ParseHost(std::string_view text);

// The name without its leading labels that begin with an underscore: whose record it is.
Name HostOf(Name name);
// The domain that was registered with a top-level registry, such as example.co.uk; the root if
// `name` is above those.
Name RegisteredDomain(const Name& name);

// Accepts 1 to 63 letters, digits and hyphens, in either case, with no hyphen at an end.
Status CheckLabel(std::string_view text);

}  // namespace ans::dns
