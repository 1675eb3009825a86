#pragma once
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "proxy/relay/channel.h"
#include "proxy/relay/reader.h"
#include "proxy/relay/spool.h"

namespace ans::proxy {

// One request on its way to a server, and all that comes back.
struct Exchange {
  Channel& client;
  Channel& server;
  async::Event& wake;  // of both
  Reader& request;     // whose head is as it should be sent
  bool websocket = false;
  Spool* body = nullptr;  // if it was read already
  // Asked at least every `look_every`. A failure cuts the exchange off.
  std::function<Status()> permitted;
  Duration look_every = 1s;
  // May change the head of the final response.
  std::function<void(Head&)> edit_head;
  // If set, changes the body of a 200 that is not compressed, which is therefore held back whole.
  std::function<void(std::string&)> edit_body;
};

struct Relayed {
  std::optional<Error> error;
  int status = 0;      // of the response that the client was sent; zero if it can be sent one yet
  bool heard = false;  // whether the server sent anything
  bool client_reusable = false;
  bool server_reusable = false;
};

// Passes bytes on as they come, both ways at once, and reads no faster than the other side takes.
Relayed Relay(const Exchange& exchange);

// Reads a whole body that is still to come.
Status ReadBodyInto(Spool& spool, std::uint64_t limit, Channel& client, async::Event& wake,
                    Reader& request);

}  // namespace ans::proxy
