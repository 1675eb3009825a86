#pragma once
#include <string>
#include <vector>

#include "cmd/ansctl/agent/folder.h"
#include "cmd/ansctl/api.h"

// What `register` and `renew` share: keys, waiting, and collecting the certificates.
namespace ans::cmd {

// --timeout and --no-wait, added to `options`.
std::vector<Option> WithWaitOptions(std::vector<Option> options);

// Puts a CSR for `key` in the pending request, and the key beside it. `kind` is "identity" or
// "server".
Status AddCsr(Json& pending, const std::string& kind, const certs::PrivateKey& key,
              const std::string& host);
// The same for --server-certificate and --server-key.
Status AddOwnCertificate(Json& pending, const Arguments& arguments);

// Whether the registration or its renewal is still pending.
bool UnderWay(const Json& status);

// Follows a registration, or its renewal, from the answer `status` to its end, showing each step
// and whatever the owner has to publish. Then stores the certificates and the pending keys.
// Returns the last status, which is still under way only with --no-wait.
Result<Json> FollowAndCollect(Api& api, const AgentFolder& folder, const Arguments& arguments,
                              Json status);

// Stores the registry's current certificates, but never one beside a key that does not fit:
// that is an error. A key that fits may be here or among `keys`.
Status Collect(Api& api, const AgentFolder& folder, const Json& status, const Json& keys);

// What FollowAndCollect returned. A person has seen all of one that is still under way.
int PrintOutcome(const Arguments& arguments, const Json& status);
// A registration for a person, or as it is under --json.
int PrintStatus(const Arguments& arguments, const Json& status);

Option AcceptBronzeOption();

}  // namespace ans::cmd
