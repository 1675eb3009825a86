#pragma once
#include <pugixml.hpp>
#include <string>

#include "base/http/message.h"

// The XML in which AWS answers.
namespace ans::dns::aws {

// Returns the outermost element, which lives as long as `document`. It is empty if there is none.
pugi::xml_node Load(pugi::xml_document& document, const std::string& text);

// Why a request was turned down.
struct Fault {
  std::string code;  // such as "Throttling"
  std::string text;  // with the status and the message, fit to show

  static Fault Of(const http::Response& response);
};

}  // namespace ans::dns::aws
