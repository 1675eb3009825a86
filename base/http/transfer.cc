#include "base/http/transfer.h"

#include <fmt/format.h>
#include <sys/socket.h>

#include <algorithm>

#include "base/http/address.h"
#include "base/http/framing.h"
#include "base/http/kept_sockets.h"
#include "base/http/socket.h"
#include "base/text/strings.h"

namespace ans::http {
namespace {

void Append(Owned<curl_slist, curl_slist_free_all>& list, const std::string& line) {
  list.reset(curl_slist_append(list.release(), line.c_str()));
}

bool OnlyAsks(const Call& call) {
  return call.method == "GET" || call.method == "HEAD" ||
         call.headers.Get("Content-Type") == "application/ocsp-request";
}

// Whether a call surely holds no credential: it only asks for what is public, and its headers are
// known to be harmless. Listing those, not the secret ones, keeps a new kind of key safe.
bool IsAnonymous(const Call& call) {
  constexpr std::array<std::string_view, 6> kHarmless{"accept",        "cache-control",
                                                      "content-type",  "if-modified-since",
                                                      "if-none-match", "last-event-id"};
  return OnlyAsks(call) && !call.aws &&
         std::ranges::all_of(call.headers.lines(), [&](const Headers::Line& line) {
           return std::ranges::find(kHarmless, Lower(line.first)) != kHarmless.end();
         });
}

// A proxy that the environment names sees all of a plain call, but only the host of one over TLS.
bool MayUseProxy(const Call& call, const Url& url) {
  return !IsLoopback(url.host) && (url.scheme == "https" || IsAnonymous(call));
}

}  // namespace

Transfer::Transfer(const Call& call, const Url& url, const ClientOptions& options,
                   const std::vector<std::string>& addresses, bool decode)
    : call_(call), options_(options), host_(Endpoint{url.host, url.port}.text()) {
  curl_easy_setopt(handle(), CURLOPT_URL, call.url.c_str());
  curl_easy_setopt(handle(), CURLOPT_PROTOCOLS_STR, "http,https");
  curl_easy_setopt(handle(), CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(handle(), CURLOPT_ERRORBUFFER, detail_.data());
  curl_easy_setopt(handle(), CURLOPT_TIMEOUT_MS,
                   std::chrono::ceil<std::chrono::milliseconds>(call.timeout).count());
  curl_easy_setopt(handle(), CURLOPT_CONNECTTIMEOUT, 15L);
  curl_easy_setopt(handle(), CURLOPT_TCP_KEEPALIVE, 1L);
  curl_easy_setopt(handle(), CURLOPT_HEADERFUNCTION, OnHeader);
  curl_easy_setopt(handle(), CURLOPT_HEADERDATA, this);
  curl_easy_setopt(handle(), CURLOPT_WRITEFUNCTION, OnBody);
  curl_easy_setopt(handle(), CURLOPT_WRITEDATA, this);
  if (decode) curl_easy_setopt(handle(), CURLOPT_ACCEPT_ENCODING, "");  // all that libcurl knows
  SetRequest();
  SetPeer(url, addresses);
}

void Transfer::SetRequest() {
  curl_easy_setopt(handle(), CURLOPT_USERAGENT, "ans-registry");
  if (call_.method == "HEAD") {
    curl_easy_setopt(handle(), CURLOPT_NOBODY, 1L);
  } else if (call_.method != "GET") {
    curl_easy_setopt(handle(), CURLOPT_CUSTOMREQUEST, call_.method.c_str());
    curl_easy_setopt(handle(), CURLOPT_POSTFIELDSIZE_LARGE, std::ssize(call_.body));
    curl_easy_setopt(handle(), CURLOPT_POSTFIELDS, call_.body.data());
  }
  curl_easy_setopt(handle(), CURLOPT_SOCKOPTFUNCTION, OnNewSocket);
  curl_easy_setopt(handle(), CURLOPT_SOCKOPTDATA, this);
  curl_easy_setopt(handle(), CURLOPT_PREREQFUNCTION, OnRequest);
  curl_easy_setopt(handle(), CURLOPT_PREREQDATA, this);
  if (const auto& aws = call_.aws) {
    const std::string scope = fmt::format("aws:amz:{}:{}", aws->region, aws->service);
    curl_easy_setopt(handle(), CURLOPT_AWS_SIGV4, scope.c_str());
    curl_easy_setopt(handle(), CURLOPT_USERNAME, aws->key_id.c_str());
    curl_easy_setopt(handle(), CURLOPT_PASSWORD, aws->secret.c_str());
  }
  // An empty value stops libcurl from adding its own. But 7.88 would sign it without sending it.
  for (const char* name : {"Expect", "Content-Type"}) {
    if (!call_.aws && !call_.headers.Get(name)) Append(headers_, fmt::format("{}:", name));
  }
  for (const auto& [name, value] : call_.headers.lines()) {
    Append(headers_, Printable(fmt::format("{}: {}", name, value)));
  }
  curl_easy_setopt(handle(), CURLOPT_HTTPHEADER, headers_.get());
}

void Transfer::SetPeer(const Url& url, const std::vector<std::string>& addresses) {
  if (!options_.trusted_roots.empty()) {
    curl_blob roots{const_cast<char*>(options_.trusted_roots.data()), options_.trusted_roots.size(),
                    CURL_BLOB_NOCOPY};
    curl_easy_setopt(handle(), CURLOPT_CAINFO_BLOB, &roots);
    curl_easy_setopt(handle(), CURLOPT_CAINFO, nullptr);
    curl_easy_setopt(handle(), CURLOPT_CAPATH, nullptr);
  }
  if (options_.allow_address) {
    curl_easy_setopt(handle(), CURLOPT_OPENSOCKETFUNCTION, OnSocket);
    curl_easy_setopt(handle(), CURLOPT_OPENSOCKETDATA, this);
  }
  if (options_.allow_address || options_.resolve || !MayUseProxy(call_, url)) {
    curl_easy_setopt(handle(), CURLOPT_PROXY, "");
  }
  if (addresses.empty()) return;
  std::string entry = "+" + host_;  // the plus lets it expire from libcurl's cache
  for (char separator = ':'; const std::string& address : addresses) {
    entry += std::exchange(separator, ',');
    entry += address.contains(':') ? "[" + address + "]" : address;
  }
  Append(addresses_, entry);
  curl_easy_setopt(handle(), CURLOPT_RESOLVE, addresses_.get());
}

int Transfer::OnNewSocket(Transfer* self, curl_socket_t socket, curlsocktype /*purpose*/) {
  self->new_sockets_.push_back(socket);
  return CURL_SOCKOPT_OK;
}

// libcurl sends a request again when a kept connection closes before any answer. That is harmless
// only if the server had closed it beforehand, which libcurl 7.88 fails to notice under TLS.
int Transfer::OnRequest(Transfer* self, char* peer, char* /*local*/, int peer_port,
                        int local_port) {
  KeptSockets& kept = KeptSockets::OfThisThread();
  const KeptSockets::Route route{local_port, peer, peer_port};
  for (const int socket : std::exchange(self->new_sockets_, {})) kept.Offer(socket, route);
  if (OnlyAsks(self->call_)) return CURL_PREREQFUNC_OK;
  if (self->sendings_ == 0 && kept.ClosedByPeer(route)) return CURL_PREREQFUNC_OK;
  return ++self->sendings_ == 1 ? CURL_PREREQFUNC_OK : CURL_PREREQFUNC_ABORT;
}

std::size_t Transfer::OnHeader(char* data, std::size_t /*one*/, std::size_t size, Transfer* self) {
  const std::string_view line(data, size);
  const std::size_t colon = line.find(':');
  if (line.starts_with("HTTP/")) {
    long status = 0;  // NOLINT(google-runtime-int): libcurl's type
    curl_easy_getinfo(self->handle(), CURLINFO_RESPONSE_CODE, &status);
    self->response_ = {.status = static_cast<int>(status)};
  } else if (colon != std::string_view::npos && self->response_.body.empty()) {  // no trailers
    self->response_.headers.Add(std::string(line.substr(0, colon)),
                                std::string(Trim(line.substr(colon + 1))));
  }
  constexpr std::size_t kMaxHeaders = 200;
  return self->response_.headers.lines().size() > kMaxHeaders ? 0 : size;
}

std::size_t Transfer::OnBody(char* data, std::size_t /*one*/, std::size_t size, Transfer* self) {
  if (self->call_.on_data && self->response_.status / 100 == 2) {
    self->ended_by_caller_ = !self->call_.on_data({data, size});
    return self->ended_by_caller_ ? 0 : size;
  }
  self->too_large_ = self->response_.body.size() + size > self->call_.max_response_bytes;
  if (self->too_large_) return 0;
  self->response_.body.append(data, size);
  return size;
}

curl_socket_t Transfer::OnSocket(Transfer* self, curlsocktype /*purpose*/, curl_sockaddr* address) {
  const std::string text = AddressText(&address->addr);
  if (!self->options_.allow_address(text)) {
    self->refused_address_ = text;
    return CURL_SOCKET_BAD;
  }
  self->tried_an_address_ = true;
  return socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
}

bool Transfer::Mislabelled(CURLcode code) const {
  return code == CURLE_BAD_CONTENT_ENCODING && !IsCompressed(response_.headers);
}

Result<Response> Transfer::Outcome(CURLcode code) {
  if (code == CURLE_OK || ended_by_caller_) return std::move(response_);
  if (too_large_) {
    return Fail(ErrorKind::kTooLarge, "TOO_LARGE",
                fmt::format("the answer of {} is larger than the limit of {} bytes", host_,
                            call_.max_response_bytes));
  }
  if (sendings_ > 1) {
    return Unavailable(fmt::format(
        "no answer from {}: the connection closed, and the request may have been carried out",
        host_));
  }
  if (!refused_address_.empty() && !tried_an_address_) {
    return Forbidden(
        fmt::format("{} is at {}, which is not a public address", host_, refused_address_));
  }
  return Unavailable(
      fmt::format("no answer from {}: {}", host_,
                  Printable(detail_[0] != 0 ? detail_.data() : curl_easy_strerror(code))));
}

}  // namespace ans::http
