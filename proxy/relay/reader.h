#pragma once
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "base/http/message.h"

namespace ans::proxy {

// A request's or a response's, as it arrived.
struct Head {
  std::string method;
  std::string target;  // path and query
  int status = 0;
  std::string reason;
  int version = 11;
  http::Headers headers;
  bool keep_alive = false;
  bool chunked = false;
  std::optional<std::uint64_t> length;

  [[nodiscard]] bool has_body() const { return chunked || length.value_or(0) > 0; }
  [[nodiscard]] std::string_view path() const {
    return std::string_view(target).substr(0, target.find('?'));
  }
};

// Reads one HTTP/1.1 message from the front of a buffer, as it arrives. It refuses whatever another
// reader could frame differently, and drops trailers.
class Reader {
 public:
  static Reader OfRequest();
  static Reader OfResponse(bool to_head_request);
  Reader(Reader&&) noexcept;
  Reader& operator=(Reader&&) noexcept;
  ~Reader();

  // False if more must arrive first.
  Result<bool> ReadHead(std::string& in);
  // Moves as much of the body as has arrived to `content`, without its framing.
  Status ReadBody(std::string& in, std::string& content);

  [[nodiscard]] Head& head();
  [[nodiscard]] bool done() const;
  // Whether only the connection's end will end the body.
  [[nodiscard]] bool endless() const;

  class Parser;

 private:
  explicit Reader(std::unique_ptr<Parser> parser);
  std::unique_ptr<Parser> parser_;
};

}  // namespace ans::proxy
