#pragma once
#include <memory>
#include <string>

#include "base/async/latest.h"
#include "base/http/client.h"
#include "proxy/agent_files.h"
#include "proxy/relay/reader.h"
#include "verify/verifier.h"

namespace ans::proxy {

// What an agent sends in place of a client certificate. Its receipt and status token are kept
// fresh in the background, so that a request waits for neither. Thread-safe.
class OwnProofs {
 public:
  // `clock` must outlive it.
  OwnProofs(verify::Verifier verifier, const verify::Options& options, const Clock& clock);

  // Changes to these files once the registry lists their certificate. Until then, the last stay.
  Status Use(const AgentFiles& files);
  // Adds the three headers to a request that is otherwise ready for `origin`.
  Status Sign(Head& request, const std::string& origin, std::string content_sha256) const;

 private:
  struct Papers {
    AgentFiles files;
    std::string receipt;  // in base64, as is the token
    std::string token;
    Time refresh_at;
    Time good_until;
    std::optional<Error> fault;  // of the last fetch
  };

  Status Fetch(const AgentFiles& files, Papers& papers);
  Result<std::string> Download(const AgentFiles& files, const char* what);
  void Refresh();

  verify::Verifier verifier_;
  std::string registrar_url_;  // empty in a federation, where the agent's files name its own
  const Clock& clock_;
  http::Client client_;
  async::Semaphore changing_{1};
  async::Latest<const Papers> papers_;
  async::Group fiber_;
};

}  // namespace ans::proxy
