#pragma once
#include <fmt/format.h>

#include "base/random.h"
#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"
#include "tlog/log.h"

namespace ans::test {

using Names = std::vector<std::string>;

class Finding : public testing::Test, public Registry {
 protected:
  using Registry::Registry;

  // The least of an event that the log takes. `meta` is what a card would have given.
  Json EventFor(const std::string& name, const Json& meta = Json::object(), std::string host = "") {
    if (host.empty()) host = UniqueLabel("x") + ".example.test";
    const std::string now = FormatTime(clock.Now());
    const tlog::LogOptions& options = server().registry().log->options();
    return {{"ansId", NewUuid()},
            {"ansName", "ans://v1.0.0." + host},
            {"eventType", "AGENT_REGISTERED"},
            {"agent", {{"host", host}, {"name", name}, {"version", "1.0.0"}}},
            {"attestations", Json::object()},
            {"expiresAt", FormatTime(clock.Now() + 24h)},
            {"raId", options.ra_id},
            {"timestamp", now},
            {"extensions",
             {{"registry",
               {{"ans_name", "ans://v1.0.0." + host},
                {"fqdn", host},
                {"agent_state", "registered"},
                {"event_timestamp", now},
                {"ra_id", options.ra_id},
                {"registrar_id", options.registrar_id},
                {"attestations", Json::object()},
                {"meta", meta}}}}}};
  }

  void Seal(std::initializer_list<Json> events) { SealAll(events); }
  void SealAll(const std::vector<Json>& events) {
    tlog::Log& log = *server().registry().log;
    std::vector<tlog::Submission> submissions;
    submissions.reserve(events.size());
    for (const Json& event : events) submissions.push_back(Must(log.Sign(NewUuid(), event)));
    for (const auto& receipt : Must(log.Submit(submissions))) Must(receipt);
  }

  // Waits until the registry's own finder has read all that is sealed.
  void CatchUp() {
    ASSERT_TRUE(Eventually([&] {
      return Sql("SELECT size FROM finder_logs WHERE checked_at IS NOT NULL") ==
             Public("/v1/log/sth")["data"]["tree_size"].dump();
    }));
  }

  Reply Post(const std::string& route, const Json& body) {
    return Call({}, "POST", finder_url + route, body);
  }
  Json Search(const std::string& text, const Json& filter = nullptr) {
    return Ok({}, "POST", finder_url + "/v1/search",
              {{"query", {{"text", text}, {"filter", filter}}}, {"pageSize", 100}});
  }
  static Names NamesIn(const Json& answer) {
    Names names;
    for (const Json& result : answer.at("results")) names.push_back(result["displayName"]);
    return names;
  }
  Names Found(const std::string& text, const Json& filter = nullptr) {
    return NamesIn(Search(text, filter));
  }
  bool ComesToFind(const std::string& text, const Names& names) {
    return Eventually([&] { return Found(text) == names; });
  }

  std::string finder_url = public_url;
};

}  // namespace ans::test
