#include "base/http/wire.h"

#include <fmt/format.h>

#include <algorithm>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/status.hpp>
#include <boost/beast/http/string_body.hpp>
#include <utility>

#include "base/http/framing.h"
#include "base/http/url.h"
#include "base/text/strings.h"

namespace ans::http {
namespace {

namespace beast = boost::beast;
using Parser = beast::http::request_parser<beast::http::string_body>;

constexpr std::size_t kMaxHeaderBytes = std::size_t{32} * 1024;
constexpr std::size_t kReadBytes = std::size_t{16} * 1024;
constexpr std::size_t kJoinedBytes = std::size_t{16} * 1024;
// The limit on connections is bound enough for these.
constexpr std::size_t kSmallBodyBytes = std::size_t{16} * 1024;

Failure TooLarge(std::string_view what, std::size_t limit) {
  return Fail(ErrorKind::kTooLarge, "TOO_LARGE",
              fmt::format("{}: larger than the limit of {} bytes", what, limit));
}

void AppendHeader(std::string& head, std::string_view name, std::string_view value) {
  // Escaped, so that no value can start a header of its own.
  const bool plain = std::ranges::all_of(value, [](char c) { return c >= ' ' && c <= '~'; });
  head.append(name).append(": ").append(plain ? value : Printable(value)).append("\r\n");
}

Request HeadOf(const Parser::value_type& message) {
  const bool head = message.method() == beast::http::verb::head;
  Request request{.method = head ? "GET" : std::string(message.method_string()),
                  .target = OriginForm(message.target())};
  request.path = request.target.substr(0, request.target.find('?'));
  for (const auto& field : message) request.headers.Add(field.name_string(), field.value());
  return request;
}

}  // namespace

Status Budget::Share::GrowTo(std::size_t body_bytes) {
  if (body_bytes <= std::max(bytes_, kSmallBodyBytes)) return {};
  const std::size_t more = body_bytes - std::exchange(bytes_, body_bytes);
  const std::size_t used = budget_.used_ += more;
  if (used <= budget_.bytes_ || used == bytes_) return {};
  budget_.used_ -= std::exchange(bytes_, 0);
  return Failure(Error{
      ErrorKind::kUnavailable, "OVERLOADED",
      fmt::format("the large bodies under way fill the limit of {} bytes", budget_.bytes_), 1s});
}

struct Wire::State {
  bool Fill() {
    const auto space = buffer.prepare(kReadBytes);
    const std::size_t count = socket.Read({static_cast<char*>(space.data()), space.size()});
    buffer.commit(count);
    return count > 0;
  }

  // Some clients send an empty line after a body. Returns whether a request's first byte is here.
  bool SkipEmptyLines() {
    const std::string_view held(static_cast<const char*>(buffer.data().data()), buffer.size());
    buffer.consume(std::min(held.find_first_not_of("\r\n"), held.size()));
    return buffer.size() > 0;
  }

  // Feeds the parser until it has the headers, or the whole message.
  Status Parse(Parser& parser, bool whole, Budget::Share& share) {
    while (!(whole ? parser.is_done() : parser.is_header_done())) {
      beast::error_code error = beast::http::error::need_more;
      if (buffer.size() > 0) buffer.consume(parser.put(buffer.data(), error));
      if (error == beast::http::error::body_limit) {
        oversized = HeadOf(parser.get());
        return TooLarge("body", options.max_body_bytes);
      }
      ANS_TRY(share.GrowTo(parser.get().body().size()));
      const bool starved = error == beast::http::error::need_more;
      if (error == beast::http::error::header_limit ||
          (starved && buffer.size() > kMaxHeaderBytes)) {
        return TooLarge("headers", kMaxHeaderBytes);
      }
      if (error && !starved) return Invalid("not an HTTP request: " + error.message());
      if (starved && !Fill()) {
        return Invalid("the request did not arrive whole within " +
                       FormatDuration(options.io_timeout));
      }
    }
    return {};
  }

  bool Send(std::string_view bytes) {
    socket.ExpireIn(options.io_timeout);
    return socket.Write(bytes);
  }

  Socket& socket;
  const ServerOptions& options;
  beast::flat_buffer buffer;
  // Of the request being answered.
  bool head_only = false;
  bool keep_alive = false;
  bool chunks_allowed = false;
  std::optional<Request> oversized;
};

Wire::Wire(Socket& socket, const ServerOptions& options)
    : state_(std::make_unique<State>(socket, options)) {}
Wire::~Wire() = default;

bool Wire::Await() {
  state_->socket.ExpireIn(state_->options.io_timeout);
  while (!state_->SkipEmptyLines()) {
    if (!state_->Fill()) return false;
  }
  return true;
}

Result<Request> Wire::Read(Budget::Share& share) {
  state_->head_only = state_->keep_alive = false;
  state_->socket.ExpireIn(state_->options.io_timeout);
  Parser parser;
  parser.header_limit(kMaxHeaderBytes);
  parser.body_limit(state_->options.max_body_bytes);
  ANS_TRY(state_->Parse(parser, false, share));
  auto& message = parser.get();
  state_->head_only = message.method() == beast::http::verb::head;
  state_->chunks_allowed = message.version() >= 11;
  // Now, since the parser would add trailers to the headers.
  Request request = HeadOf(message);
  const bool keep_alive = message.keep_alive();
  ANS_TRY(CheckFraming(request.headers, static_cast<int>(message.version())));
  if (state_->chunks_allowed &&
      beast::iequals(message[beast::http::field::expect], "100-continue")) {
    state_->socket.Write("HTTP/1.1 100 Continue\r\n\r\n");
  }
  ANS_TRY(state_->Parse(parser, true, share));

  state_->keep_alive = keep_alive;
  request.body = std::move(message.body());
  request.max_json_depth = state_->options.max_json_depth;
  if (request.path.size() < request.target.size()) {
    request.query =
        ANS_TRY(In("query", ParseQuery(request.target.substr(request.path.size() + 1))));
  }
  return request;
}

Response Wire::Refusal(const Error& error) const {
  const auto& answer = state_->options.answer_oversized;
  if (!state_->oversized || !answer) return ErrorResponse(error);
  return answer(*state_->oversized, error).value_or(ErrorResponse(error));
}

bool Wire::Write(const Response& response, bool keep_open) {
  keep_open = keep_open && state_->keep_alive && !response.stream;
  const bool bodiless = response.status == 204 || response.status == 304;
  const bool chunked = response.stream && state_->chunks_allowed;
  const std::string_view reason =
      beast::http::obsolete_reason(beast::http::int_to_status(response.status));

  std::string bytes = fmt::format("HTTP/1.1 {} {}\r\n", response.status, reason);
  for (const auto& [name, value] : response.headers.lines()) AppendHeader(bytes, name, value);
  if (!response.headers.Get("Date")) AppendHeader(bytes, "Date", FormatDate(SystemClock().Now()));
  AppendHeader(bytes, "Connection", keep_open ? "keep-alive" : "close");
  if (chunked) AppendHeader(bytes, "Transfer-Encoding", "chunked");
  if (!response.stream && !bodiless) {
    AppendHeader(bytes, "Content-Length", std::to_string(response.body.size()));
  }
  bytes += "\r\n";
  if (state_->head_only || bodiless) return state_->Send(bytes) && keep_open;
  if (!response.stream) {
    // A small body shares the head's packet, and a large one is not held twice.
    if (response.body.size() <= kJoinedBytes)
      return state_->Send(bytes += response.body) && keep_open;
    return state_->Send(bytes) && state_->Send(response.body) && keep_open;
  }

  bool open = state_->Send(bytes);
  const auto send = [&](std::string_view piece) {
    open = open && !async::Cancelled() &&
           (piece.empty() ||
            state_->Send(chunked ? fmt::format("{:x}\r\n{}\r\n", piece.size(), piece) : piece));
    return open;
  };
  if (open) response.stream(send);
  if (open && chunked) state_->Send("0\r\n\r\n");
  return false;
}

}  // namespace ans::http
