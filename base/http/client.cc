#include "base/http/client.h"

#include <csignal>
#include <mutex>
#include <nlohmann/json.hpp>
#include <thread>

#include "base/async/fiber.h"
#include "base/http/address.h"
#include "base/http/transfer.h"
#include "base/text/strings.h"

namespace ans::http {

// One thread drives all of a client's transfers.
class Client::Loop {
 public:
  explicit Loop(ClientOptions options) : options_(std::move(options)) {
    static const CURLcode kInitialized = curl_global_init(CURL_GLOBAL_DEFAULT);
    if (kInitialized == CURLE_OK) multi_.reset(curl_multi_init());
    curl_multi_setopt(multi_.get(), CURLMOPT_MAXCONNECTS, 64L);
    thread_ = std::jthread([this](const std::stop_token& stop) { Run(stop); });
  }
  ~Loop() {
    thread_.request_stop();
    curl_multi_wakeup(multi_.get());
  }

  Result<Response> Send(const Call& call) {
    const Url url = ANS_TRY(Url::Parse(call.url));
    if (url.scheme != "http" && url.scheme != "https") {
      return Invalid(Quote(call.url) + " is not an http or https URL");
    }
    std::vector<std::string> addresses;
    const bool named = !IsIpAddress(url.host);
    if (named && IsLoopback(url.host)) {
      // A resolver might answer anything, and the caller counts on staying on this machine.
      addresses = {"127.0.0.1", "::1"};
    } else if (named && options_.resolve) {
      addresses = ANS_TRY(options_.resolve(url.host));
      if (addresses.empty()) return Unavailable(url.host + " has no address");
    }
    Transfer transfer(call, url, options_, addresses, call.method == "GET" && !call.on_data);
    const CURLcode code = Fly(transfer);
    if (!transfer.Mislabelled(code)) return transfer.Outcome(code);
    // Such as "Content-Encoding: UTF-8", which browsers pass over.
    Transfer plain(call, url, options_, addresses, false);
    return plain.Outcome(Fly(plain));
  }

 private:
  struct Flight {
    CURLcode code = CURLE_ABORTED_BY_CALLBACK;
    async::Event landed;
  };

  CURLcode Fly(const Transfer& transfer) {
    Flight flight;
    curl_easy_setopt(transfer.handle(), CURLOPT_PRIVATE, &flight);
    // Or libcurl would stop all transfers to wait for the name lookup of one that has timed out.
    curl_easy_setopt(transfer.handle(), CURLOPT_QUICK_EXIT, 1L);
    Post([this, handle = transfer.handle()] { curl_multi_add_handle(multi_.get(), handle); });

    if (!flight.landed.WaitFor(Duration::max())) {
      async::Event removed;
      Post([&] {
        curl_multi_remove_handle(multi_.get(), transfer.handle());
        removed.Set();
      });
      removed.Wait();
    }
    return flight.code;
  }

  void Post(std::function<void()> task) {
    const std::lock_guard lock(mutex_);
    tasks_.push_back(std::move(task));
    curl_multi_wakeup(multi_.get());
  }

  void Run(const std::stop_token& stop) {
    sigset_t broken_pipe;
    sigemptyset(&broken_pipe);
    sigaddset(&broken_pipe, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &broken_pipe, nullptr);
    while (!stop.stop_requested()) {
      std::unique_lock lock(mutex_);
      const auto tasks = std::exchange(tasks_, {});
      lock.unlock();
      for (const auto& task : tasks) task();
      int count = 0;
      curl_multi_perform(multi_.get(), &count);
      while (const CURLMsg* done = curl_multi_info_read(multi_.get(), &count)) {
        Flight* flight = nullptr;
        curl_easy_getinfo(done->easy_handle, CURLINFO_PRIVATE, &flight);
        flight->code = done->data.result;
        curl_multi_remove_handle(multi_.get(), done->easy_handle);
        flight->landed.Set();
      }
      curl_multi_poll(multi_.get(), nullptr, 0, 60'000, nullptr);
    }
  }

  ClientOptions options_;
  Owned<CURLM, curl_multi_cleanup> multi_;
  std::mutex mutex_;
  std::vector<std::function<void()>> tasks_;
  std::jthread thread_;
};

Client::Client(ClientOptions options) : loop_(std::make_unique<Loop>(std::move(options))) {}
Client::~Client() = default;

Result<Response> Client::Send(const Call& call) { return loop_->Send(call); }

Result<Json> Client::SendForJson(const Call& call) {
  const Response response = ANS_TRY(Send(call));
  if (response.status / 100 != 2) return Failure(ErrorOf(response));
  if (response.body.empty()) return Json();
  return In("the answer", ParseJson(response.body));
}

}  // namespace ans::http
