#pragma once
#include <cstdint>
#include <string>

#include "proxy/relay/reader.h"

// Messages are written anew from what was read, so the next hop sees only our own framing.
namespace ans::proxy {

// Whether it asks for a WebSocket. No other upgrade is passed on: after one to HTTP/2, requests
// would go by unread.
bool WantsWebSocket(const Head& request);

// Removes what concerns only the connection that it came on, its framing included.
void RemoveHopHeaders(http::Headers& headers);

// The first line, the headers, `chunked` or `length`, and then `more`, which is whole lines.
void WriteHead(const Head& head, std::string_view more, std::string& out);
// Empty `content` is nothing, and `last` ends the body.
void WriteContent(std::string_view content, bool chunked, bool last, std::string& out);
// One that we make ourselves.
void WriteResponse(const http::Response& response, bool head_only, bool keep_open,
                   std::string& out);

}  // namespace ans::proxy
