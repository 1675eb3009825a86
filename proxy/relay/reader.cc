#include "proxy/relay/reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <boost/beast/http/basic_parser.hpp>
#include <limits>

#include "base/http/framing.h"
#include "base/text/strings.h"

namespace ans::proxy {

namespace beast = boost::beast;

class Reader::Parser {
 public:
  virtual ~Parser() = default;
  virtual std::size_t Put(std::string_view bytes, beast::error_code& error) = 0;
  [[nodiscard]] virtual bool Done() const = 0;
  [[nodiscard]] virtual bool Endless() const = 0;

  Head head;
  std::string* content = nullptr;
  std::size_t searched = 0;  // of the head, for its end
};

namespace {

// A receipt alone may take 80 KiB.
constexpr std::size_t kMaxHeadBytes = std::size_t{128} * 1024;
constexpr std::size_t kMaxHeaders = 256;
constexpr std::size_t kMaxChunkLineBytes = std::size_t{32} * 1024;

template <bool Request>
class BeastParser final : public Reader::Parser, beast::http::basic_parser<Request> {
 public:
  explicit BeastParser(bool bodiless) {
    this->header_limit(kMaxHeadBytes);
    this->body_limit(std::numeric_limits<std::uint64_t>::max());
    this->skip(bodiless);
  }

  std::size_t Put(std::string_view bytes, beast::error_code& error) override {
    return this->put(boost::asio::buffer(bytes.data(), bytes.size()), error);
  }
  [[nodiscard]] bool Done() const override { return this->is_done(); }
  [[nodiscard]] bool Endless() const override { return this->need_eof(); }

 private:
  using Text = beast::string_view;
  using Code = beast::error_code;

  void on_request_impl(beast::http::verb /*verb*/, Text method, Text target, int version,
                       Code& /*error*/) override {
    head.method = method;
    head.target = http::OriginForm(target);
    head.version = version;
  }

  void on_response_impl(int status, Text reason, int version, Code& /*error*/) override {
    head.status = status;
    head.reason = reason;
    head.version = version;
  }

  void on_field_impl(beast::http::field /*field*/, Text name, Text value, Code& error) override {
    if (content != nullptr) return;
    head.headers.Add(name, value);
    if (head.headers.lines().size() > kMaxHeaders) error = beast::http::error::header_limit;
  }

  void on_header_impl(Code& /*error*/) override {
    head.keep_alive = this->keep_alive();
    head.chunked = this->chunked();
    if (const auto length = this->content_length()) head.length = *length;
  }

  std::size_t on_body_impl(Text body, Code& /*error*/) override {
    content->append(body);
    return body.size();
  }

  std::size_t on_chunk_body_impl(std::uint64_t /*remain*/, Text body, Code& error) override {
    return on_body_impl(body, error);
  }

  void on_body_init_impl(const boost::optional<std::uint64_t>& /*size*/, Code& /*error*/) override {
  }
  void on_chunk_header_impl(std::uint64_t /*size*/, Text /*extensions*/, Code& /*error*/) override {
  }
  void on_finish_impl(Code& /*error*/) override {}
};

Failure HeadTooLarge() {
  return Fail(
      ErrorKind::kTooLarge, "TOO_LARGE",
      fmt::format("headers: over the limit of {} lines or {} bytes", kMaxHeaders, kMaxHeadBytes));
}

// The length of the head; zero if its end has not arrived.
Result<std::size_t> FindEndOfHead(std::string_view in, std::size_t& searched) {
  for (std::size_t end = 0; (end = in.find('\n', searched)) != std::string_view::npos;) {
    const std::string_view line = in.substr(searched, end - searched);
    if (!line.ends_with('\r')) return Invalid("a line ends without a carriage return");
    if (line.front() == ' ' || line.front() == '\t') return Invalid("a header is folded");
    searched = end + 1;
    if (line.size() == 1) return searched;
  }
  return 0;
}

Status CheckLength(const http::Headers& headers) {
  if (headers.Count("Content-Length") == 0) return {};
  const std::string length = headers.Joined("Content-Length");
  if (std::ranges::all_of(length, [](char c) { return c >= '0' && c <= '9'; })) return {};
  return Invalid("Content-Length: must be one number");
}

}  // namespace

Reader Reader::OfRequest() { return Reader(std::make_unique<BeastParser<true>>(false)); }

Reader Reader::OfResponse(bool to_head_request) {
  return Reader(std::make_unique<BeastParser<false>>(to_head_request));
}

Reader::Reader(std::unique_ptr<Parser> parser) : parser_(std::move(parser)) {}
Reader::Reader(Reader&&) noexcept = default;
Reader& Reader::operator=(Reader&&) noexcept = default;
Reader::~Reader() = default;

Head& Reader::head() { return parser_->head; }
bool Reader::done() const { return parser_->Done(); }
bool Reader::endless() const { return parser_->Endless(); }

Result<bool> Reader::ReadHead(std::string& in) {
  while (parser_->searched == 0 && in.starts_with("\r\n")) in.erase(0, 2);
  if (!in.empty() && in.front() < ' ' && in != "\r") return Invalid("this is not HTTP");
  const std::size_t size = ANS_TRY(FindEndOfHead(in, parser_->searched));
  if ((size == 0 ? in.size() : size) > kMaxHeadBytes) return HeadTooLarge();
  if (size == 0) return false;
  beast::error_code error;
  const std::size_t taken = parser_->Put(std::string_view(in).substr(0, size), error);
  if (error == beast::http::error::header_limit) return HeadTooLarge();
  if (error || taken != size) return Invalid("not an HTTP/1.1 message: " + error.message());
  in.erase(0, size);
  ANS_TRY(http::CheckFraming(head().headers, head().version));
  ANS_TRY(CheckLength(head().headers));
  return true;
}

Status Reader::ReadBody(std::string& in, std::string& content) {
  parser_->content = &content;
  std::string_view rest = in;
  beast::error_code error;
  while (!rest.empty() && !done() && !error) rest.remove_prefix(parser_->Put(rest, error));
  in.erase(0, in.size() - rest.size());
  if (!error || (error == beast::http::error::need_more && in.size() <= kMaxChunkLineBytes)) {
    return {};
  }
  return Invalid("the body is not framed rightly: " + error.message());
}

}  // namespace ans::proxy
