#pragma once
#include "tests/acme/fixture.h"
#include "tests/acme/habits.h"

namespace ans::acme {

// Two fronts before Pebble, which are two CAs to the client.
class ListTest : public AcmeTest {
 protected:
  static Options At(const test::PebbleProxy& front) {
    Options options = Defaults();
    options.directory_url = front.directory_url();
    return options;
  }
  std::unique_ptr<Client> NewList(std::vector<Options> cas) {
    return test::Must(Client::CreateList(database, *keys, clock, std::move(cas)));
  }
  static test::PebbleProxy::Fault Always(const http::Response& response) {
    return [=](const test::PebbleProxy::Forward&) { return response; };
  }
  template <typename T>
  static Error ErrorOf(const Result<T>& result) {
    return result ? Error{.message = "it succeeded"} : result.error();
  }
  // Asks as a caller would until the order has its certificate.
  certs::Certificate Finish(Client& client, const std::string& key, const std::string& name) {
    Prove(client, key, name);
    return test::Must(client.Finalize(key, NewCsr(name))).chain.at(0);
  }

  test::PebbleProxy first;
  test::PebbleProxy second;
};

}  // namespace ans::acme
