#pragma once
#include <netinet/in.h>
#include <sys/socket.h>

#include <map>
#include <mutex>
#include <string>

#include "base/async/fiber.h"
#include "base/http/socket.h"
#include "base/text/strings.h"
#include "tests/dns/servers.h"

namespace ans::test {

// Stands before the testnet's Knot, and answers for some names with unsigned records of its own,
// which no real name server of a signed zone would.
class ForgingRelay {
 public:
  ForgingRelay() {
    fibers_.Spawn([this] {
      while (async::WaitReady(socket_.get(), async::Io::kRead, 1h)) Relay();
    });
  }

  [[nodiscard]] http::Endpoint address() const { return {"127.0.0.1", http::LocalPort(socket_)}; }

  // A TXT or a CNAME record.
  void Forge(const dns::Record& record) {
    const std::lock_guard lock(mutex_);
    forged_.emplace(WireName(record.name.text()), record);
  }
  // Lets those who ask for signatures have the true answer.
  void SpareValidators() { spare_validators_ = true; }
  void Desist() {
    const std::lock_guard lock(mutex_);
    forged_.clear();
  }

 private:
  static constexpr std::size_t kHeaderBytes = 12;
  static constexpr std::size_t kMaxBytes = 4096;

  static Descriptor Udp(int peer_port) {
    Descriptor udp(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    const sockaddr_in at{AF_INET, htons(peer_port), {htonl(INADDR_LOOPBACK)}};
    const auto* address = reinterpret_cast<const sockaddr*>(&at);
    EXPECT_EQ((peer_port == 0 ? bind : connect)(udp.get(), address, sizeof at), 0);
    return udp;
  }

  static std::string Counted(const std::string& text) {
    return static_cast<char>(text.size()) + text;
  }
  static std::string WireName(const std::string& name) {
    std::string wire;
    for (const std::string& label : Split(name, '.')) wire += label.empty() ? "" : Counted(label);
    return wire + '\0';
  }

  // Empty if the question is to be passed on.
  std::string Forgery(const std::string& query) {
    using namespace std::string_literals;
    const std::size_t name_end = query.find('\0', kHeaderBytes) + 1;
    const auto type = static_cast<dns::Type>(query[name_end + 1]);
    const bool wants_signatures = query.size() > name_end + 11 && query[name_end + 11] != 0;
    if (wants_signatures && spare_validators_) return "";
    std::string answers;
    char count = 0;
    const std::lock_guard lock(mutex_);
    const auto [first, last] =
        forged_.equal_range(Lower(query.substr(kHeaderBytes, name_end - kHeaderBytes)));
    for (auto each = first; each != last; ++each) {
      const dns::Record& record = each->second;
      const bool alias = record.type == dns::Type::kCname;
      if (record.type != type && !(alias && type == dns::Type::kTxt)) continue;
      answers += "\xc0\x0c\0"s + static_cast<char>(record.type) + "\0\1\0\0\0\1\0"s +
                 Counted(alias ? WireName(record.value) : Counted(record.value));
      ++count;
    }
    if (count == 0) return "";
    return query.substr(0, 2) + "\x84\0\0\1\0"s + count + "\0\0\0\0"s +
           query.substr(kHeaderBytes, name_end + 4 - kHeaderBytes) + answers;
  }

  static std::string Ask(const std::string& query) {
    const Descriptor knot = Udp(dns::Server("ANS_TESTNET_KNOT").port);
    send(knot.get(), query.data(), query.size(), 0);
    std::string answer(kMaxBytes, '\0');
    ssize_t size = -1;
    // A wait can end with nothing to read.
    while (size < 0 && async::WaitReady(knot.get(), async::Io::kRead, 5s)) {
      size = recv(knot.get(), answer.data(), kMaxBytes, 0);
    }
    answer.resize(std::max<ssize_t>(size, 0));
    return answer;
  }

  void Relay() {
    sockaddr_in client{};
    socklen_t size = sizeof client;
    auto* from = reinterpret_cast<sockaddr*>(&client);
    std::string query(kMaxBytes, '\0');
    const ssize_t asked = recvfrom(socket_.get(), query.data(), kMaxBytes, 0, from, &size);
    if (asked <= 0) return;
    query.resize(asked);
    std::string answer = Forgery(query);
    if (answer.empty()) answer = Ask(query);
    sendto(socket_.get(), answer.data(), answer.size(), 0, from, size);
  }

  Descriptor socket_ = Udp(0);
  std::mutex mutex_;
  std::multimap<std::string, dns::Record> forged_;
  std::atomic<bool> spare_validators_ = false;
  async::Group fibers_;
};

}  // namespace ans::test
