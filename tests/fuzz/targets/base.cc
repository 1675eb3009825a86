#include <sys/socket.h>
#include <array>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/http/address.h"
#include "base/http/router.h"
#include "base/http/url.h"
#include "base/http/wire.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/bundle/bundle.h"
#include "tests/fuzz/targets/families.h"
#include "tests/fuzz/targets/promises.h"
#include "tests/fuzz/targets/specimens.h"
#include "web/render.h"

namespace ans::fuzz {
namespace {

bool Encodings(Input input) {
  Promise(IsUtf8(Printable(input)) && IsUtf8(Quote(input)), "escaped text is not UTF-8");
  Promise(Sure(http::PercentDecode(PercentEncode(input))) == input, "escaping loses bytes");
  if (const auto text = DecodeText(input)) Promise(IsUtf8(*text), "decoded text is not UTF-8");
  if (const auto bytes = FromBase64(input)) Promise(Base64(*bytes) == input, "a second spelling");
  return AnyOf(RoundTrips(input, FromBase64, Base64), RoundTrips(input, FromBase64Url, Base64Url),
               RoundTrips(input, FromHex, Hex), RoundTrips(input, ParseDigest, FormatDigest),
               RoundTrips(input, ParseDuration, FormatDuration), ParseTime(input), ParseInt(input),
               certs::ParseSerial(input), ca::ParsePin(input), input.starts_with("\xff\xfe"));
}

bool Addresses(Input input) {
  const auto endpoint = [](Input text) { return http::Endpoint::Parse(text); };
  (void)http::ParseQuery(input);
  (void)web::WantsHtml({.headers = {{"Accept", std::string(input)}}});
  (void)http::Request{.headers = {{"Authorization", std::string(input)}}}.Credential("bearer");
  const auto client =
      http::Request{.headers = {{"X-Forwarded-For", std::string(input)}}}.ForwardedFor();
  Promise(!client || http::IsIpAddress(*client), "a client's address is not one");
  (void)http::ResolveUrl("https://example.test/a/b", input);
  return AnyOf(http::Url::Parse(input), http::AddressRange::Parse(input), http::IsPublic(input),
               RoundTrips(input, endpoint, &http::Endpoint::text),
               http::RetryAfter({{"Retry-After", std::string(input)}}, Moment()));
}

bool Requests(Input input) {
  std::array<int, 2> ends{};
  Promise(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) == 0, "no sockets");
  const Descriptor client(ends[0]);
  http::Socket socket{Descriptor(ends[1]), nullptr};
  send(client.get(), input.data(), input.size(), 0);
  shutdown(client.get(), SHUT_WR);
  const http::ServerOptions options{.max_body_bytes = 4096};
  http::Budget budget(options.max_body_bytes);
  http::Budget::Share share(budget);
  auto request = http::Wire(socket, options).Read(share);
  if (!request) return false;
  Promise(request->body.size() <= options.max_body_bytes, "a body passed the limit");
  (void)request->JsonBody();
  http::Router router;
  router.Get("/a/{id}/{rest...}", [](const http::Request& routed) -> Result<http::Response> {
    ANS_TRY(routed.QueryInt("limit", 1, 100, 1));
    return http::Cacheable(routed, http::BodyResponse("text/plain", routed.Param("id")), "public");
  });
  Promise(router.Dispatch(*request).response.status < 500, "a request is taken for our fault");
  return true;
}

// Also as the body of another server's refusal.
bool JsonText(Input input) {
  const http::Response refusal{.status = 400, .body = std::string(input)};
  Promise(IsUtf8(http::ErrorOf(refusal).message), "a refusal is not UTF-8");
  return RoundTrips(input, [](Input text) { return ParseJson(text); }, Canonical);
}

}  // namespace

std::vector<Target> BaseTargets() {
  const std::string hash = Hex(Sha256(""));
  return {
      {"encodings",
       Encodings,
       {"QUJD+/8=", "sha256:" + hash, "1h30m", "2026-01-02T03:04:05.5+01:00", "0x0A:ff",
        Sure(FromHex("fffe41003dd800de0d000a00"))}},
      {"addresses",
       Addresses,
       {"https://a.example.test:8443/b?c=%41#d", "[2001:db8::1]:53", "10.0.0.0/8",
        "Sun, 06 Nov 2033 08:49:37 GMT", "https://a.test/,text/html;q=0.9,*/*;q=0.1"}},
      {"requests",
       Requests,
       {"GET /a/%41/b/c?limit=2&c HTTP/1.1\r\nHost: a\r\nIf-None-Match: W/\"a\", *\r\n\r\n",
        "POST / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 7\r\n\r\n{\"a\":1}",
        "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n[]\r\n0\r\n\r\n"}},
      {"json",
       JsonText,
       {R"({"b":[1e21,-0.5,null,true],"\ud83d\ude00":"\n\u00e9","a":{}})",
        R"({"error": "A", "message": "b"})"}},
  };
}

}  // namespace ans::fuzz
