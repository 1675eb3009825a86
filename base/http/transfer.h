#pragma once
#include <curl/curl.h>

#include <array>
#include <string>
#include <vector>

#include "base/http/client.h"
#include "base/http/url.h"
#include "base/openssl.h"

namespace ans::http {

// One call as a libcurl handle. `call` and `options` must outlive it.
class Transfer {
 public:
  // If there are `addresses`, the host is not looked up. With `decode`, the answer may come
  // compressed, and its limit is on what that expands to.
  Transfer(const Call& call, const Url& url, const ClientOptions& options,
           const std::vector<std::string>& addresses, bool decode);
  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;

  [[nodiscard]] CURL* handle() const { return handle_.get(); }
  // Whether it failed only because Content-Encoding names something that is no compression.
  [[nodiscard]] bool Mislabelled(CURLcode code) const;
  Result<Response> Outcome(CURLcode code);

 private:
  using List = Owned<curl_slist, curl_slist_free_all>;

  void SetRequest();
  void SetPeer(const Url& url, const std::vector<std::string>& addresses);
  static int OnNewSocket(Transfer* self, curl_socket_t socket, curlsocktype purpose);
  static int OnRequest(Transfer* self, char* peer, char* local, int peer_port, int local_port);
  static std::size_t OnHeader(char* data, std::size_t one, std::size_t size, Transfer* self);
  static std::size_t OnBody(char* data, std::size_t one, std::size_t size, Transfer* self);
  static curl_socket_t OnSocket(Transfer* self, curlsocktype purpose, curl_sockaddr* address);

  const Call& call_;
  const ClientOptions& options_;
  std::string host_;
  List headers_;
  List addresses_;
  Owned<CURL, curl_easy_cleanup> handle_{curl_easy_init()};
  std::array<char, CURL_ERROR_SIZE> detail_{};
  Response response_;
  std::string refused_address_;
  std::vector<int> new_sockets_;
  int sendings_ = 0;  // of a request that changes something, to a server that could hear it
  bool tried_an_address_ = false;
  bool too_large_ = false;
  bool ended_by_caller_ = false;
};

}  // namespace ans::http
