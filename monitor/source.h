#pragma once
#include <map>
#include <set>
#include <string>
#include <vector>

#include "base/json/json.h"
#include "dns/record.h"
#include "verify/entry.h"

// What a host should look like, according to its registry.
namespace ans::monitor {

// A live agent, as its newest log entry has it.
struct SealedAgent : verify::SealedEntry {
  std::string log_id;
  bool ever_suspended = false;
  bool void_entry = false;  // its producer key is compromised
};

// A host's live agents by registration id.
using SealedHost = std::map<std::string, SealedAgent>;

// Brings `host` up to date with its next entry. A void one need not be readable.
Status ApplyEntry(std::string_view log_id, const Json& event, SealedHost& host,
                  bool void_entry = false);

// Since when a host's files have answered 404 or 410, by registration id and URL.
using Absences = std::map<std::string, Time>;

// What the registry knows of a host and its log does not show. It can excuse a value that is
// served, but never the absence of a sealed record.
struct Unsealed {
  // A change waits for the log, so records may already differ from the entries.
  bool changing = false;
  // Of each live agent's newest entry.
  std::set<std::string> log_ids;
  // Digests of the records and files of versions and certificates that are coming or have gone.
  std::set<std::string> digests;
  // Those of them that follow from what is sealed. No other excuses a suspended agent.
  std::set<std::string> implied;

  static std::string DigestOf(const dns::Record& record);
  static Result<Unsealed> FromJson(const Json& json);
  [[nodiscard]] Json ToJson() const;
};

// A registry as a monitor reads it. Implementations are thread-safe, and may wait.
class Source {
 public:
  virtual ~Source() = default;
  virtual Result<SealedHost> Sealed(const dns::Name& host) = 0;
  virtual Result<Unsealed> NotSealed(const dns::Name& host) = 0;

  // What the monitor keeps from one look to the next. Without it no absence ever lasts.
  virtual Result<Absences> Missing(const dns::Name& /*host*/) { return Absences(); }
  virtual Status KeepMissing(const dns::Name& /*host*/, const Absences& /*absences*/) { return {}; }
};

}  // namespace ans::monitor
