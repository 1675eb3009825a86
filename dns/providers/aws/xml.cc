#include "dns/providers/aws/xml.h"

#include <fmt/format.h>

#include "base/text/strings.h"

namespace ans::dns::aws {

pugi::xml_node Load(pugi::xml_document& document, const std::string& text) {
  if (!document.load_buffer(text.data(), text.size(), pugi::parse_default, pugi::encoding_utf8)) {
    return {};
  }
  return document.document_element();
}

Fault Fault::Of(const http::Response& response) {
  pugi::xml_document document;
  const pugi::xml_node root = Load(document, response.body);
  const auto first = [&](std::string_view name) -> std::string {
    return root.find_node([&](pugi::xml_node node) { return node.name() == name; }).child_value();
  };
  // A refused batch may come as an element of that name, with a list of messages and no code.
  std::string code = first("Code");
  if (code.empty()) code = root.name();
  // What a failed signature should have been quotes the session token.
  const std::string message = code.contains("Signature") ? "" : first("Message");
  const std::string said = code + (message.empty() ? "" : ": " + message);
  return {code, fmt::format("answered {} {}", response.status, Printable(Truncate(said, 300)))};
}

}  // namespace ans::dns::aws
