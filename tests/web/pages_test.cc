#include <fmt/format.h>

#include <cstdlib>
#include <mutex>
#include <set>

#include "base/http/server.h"
#include "base/os/file.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "cmd/ansd/server.h"
#include "tests/harness/integrity.h"
#include "tests/harness/registry.h"
#include "tests/support/manual.h"
#include "tests/support/text.h"
#include "tests/web/browser.h"

namespace ans::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;
using testing::SizeIs;
using testing::StartsWith;

constexpr const char* kChecked = "Checked in your browser";

class PageRoutes : public testing::Test, public Registry {
 protected:
  using Registry::Registry;

  [[nodiscard]] std::string UrlOf(const Agent& agent) const {
    return public_url + "/registration/" + agent.id;
  }
  http::Response Get(const std::string& url, const std::string& accept = "text/html") {
    return Must(visitor_.Send({.url = url, .headers = {{"Accept", accept}}}));
  }
  Agent Active(Agent agent) {
    Activate(agent);
    return agent;
  }

  http::Client visitor_;
};

TEST_F(PageRoutes, OnlyThoseWhoPreferHtmlGetIt) {
  const Agent agent = Active(NewAgent());
  for (const std::string& url : {UrlOf(agent), UrlOf(agent) + "/audit"}) {
    for (const auto& [accept, type] : std::map<std::string, std::string>{
             {"*/*", "application/json"},
             {"text/html;q=0", "application/json"},
             {"application/json, text/html; q=0.5", "application/json"},
             {"TEXT/HTML", "text/html"},
             {"text/html,application/xml;q=0.9,*/*;q=0.8", "text/html"}}) {
      const http::Headers headers = Get(url, accept).headers;
      EXPECT_THAT(headers.Get("Content-Type").value_or(""), StartsWith(type)) << accept;
      EXPECT_EQ(headers.Get("Vary"), "Accept");
    }
  }
  for (const std::string& url : {UrlOf(agent), UrlOf(agent) + "/badge.svg", public_url + "/"}) {
    EXPECT_THAT(Get(url).headers.Get("Content-Security-Policy").value_or(""),
                AllOf(StartsWith("default-src 'none'"), Not(HasSubstr("unsafe"))));
  }
}

TEST_F(PageRoutes, BadInputAndUnsealedAgentsGetClearRefusals) {
  Agent pending = NewAgent(other, "manual.test");
  Submit(pending);
  Await(pending);
  const std::string path = "/registration/" + pending.id;
  for (const auto& [target, status] : std::map<std::string, int>{{path, 404},
                                                                 {path + "/audit", 404},
                                                                 {path + "/badge.svg", 404},
                                                                 {path + "/audit?before=x", 400},
                                                                 {path + "/audit?limit=101", 400},
                                                                 {"/?q=" + pending.host, 404},
                                                                 {"/?q=" + pending.name(), 404},
                                                                 {"/?q=a%00b%ff", 400},
                                                                 {"/?q=ans://x", 400},
                                                                 {"/assets/_top.mustache", 404}}) {
    for (const char* accept : {"text/html", "*/*"}) {
      EXPECT_EQ(Get(public_url + target, accept).status, status) << target;
    }
  }
}

TEST_F(PageRoutes, AHistoryComesInPagesWithAProofForEachEntry) {
  const Agent agent = Active(NewAgent());
  Active(NewAgent());
  Revoke(agent);
  const std::string audit = "/registration/" + agent.id + "/audit?limit=1";
  const Json first = Public(audit);
  const Json second = Public(audit + "&before=" + first.at("next_before").dump());
  EXPECT_FALSE(second.contains("next_before"));
  for (const auto& [page, type] :
       {std::pair(first, "AGENT_REVOKED"), {second, "AGENT_REGISTERED"}}) {
    ASSERT_THAT(page["entries"], SizeIs(1));
    const Json& entry = page["entries"][0];
    EXPECT_EQ(entry["log_entry"]["payload"]["producer"]["event"]["eventType"], type);
    EXPECT_EQ(entry["proof"]["path"],
              Public("/v1/log/proof/inclusion?leaf_index=" + entry["sequence_number"].dump() +
                     "&tree_size=" + entry["proof"]["tree_size"].dump())["path"]);
  }
  EXPECT_THAT(Get(public_url + audit).body, HasSubstr("?before=" + first["next_before"].dump()));
}

class Pages : public PageRoutes {
 protected:
  using PageRoutes::PageRoutes;

  static void TearDownTestSuite() { browser.reset(); }
  void SetUp() override {
    if (!Browser::Installed()) GTEST_SKIP() << "chromium and chromedriver are not installed";
    if (!browser) browser = std::make_unique<Browser>();
    browser->Errors();
  }

  // The open page must fit a phone and heed dark mode. ANS_SCREENSHOTS names a folder for pictures.
  static void ExpectReadable(const std::string& name) {
    std::set<Json> backgrounds;
    for (const auto& [width, scheme] : {std::pair(360, "dark"), {820, "light"}}) {
      browser->Emulate(width, scheme);
      EXPECT_EQ(browser->Evaluate("document.documentElement.scrollWidth"), width) << name;
      backgrounds.insert(browser->Evaluate("getComputedStyle(document.body).backgroundColor"));
      if (const char* folder = secure_getenv("ANS_SCREENSHOTS")) {
        Must(WriteFileAtomically(std::filesystem::path(folder) / (name + "-" + scheme + ".png"),
                                 browser->Screenshot()));
      }
    }
    EXPECT_THAT(backgrounds, SizeIs(2)) << name;
  }

  void ExpectLander(const std::string& name, const Agent& agent, const std::string& label,
                    const std::string& detail) {
    SCOPED_TRACE(name);
    browser->Open(UrlOf(agent));
    EXPECT_EQ(browser->Text("#verdict .label"), label);
    EXPECT_THAT(browser->Text("main"), AllOf(HasSubstr(agent.name()), HasSubstr(detail),
                                             HasSubstr(kChecked), Not(HasSubstr("Proof failed"))));
    EXPECT_EQ(browser->Errors(), "");
    EXPECT_THAT(Get(UrlOf(agent) + "/badge.svg").body, HasSubstr(">" + label + "<"));
    ExpectReadable(name);
  }

  void Fire(const Agent& agent, ra::Event event) { Remediate(*this, agent, event); }

  static inline std::unique_ptr<Browser> browser;
};

TEST_F(Pages, TheLanderGivesTheVerdictOfEveryState) {
  const Agent first = Active(NewAgent("support.knot.test"));
  ExpectLander("verified", first, "Verified", "First Platform");
  EXPECT_THAT(
      browser->Text("main"),
      AllOf(HasSubstr(Badge(first)["attestation"]["attestations"]["identity_cert_fingerprint"]
                          .get<std::string>()),
            HasSubstr("89 days left"), Not(HasSubstr("Not covered"))));

  const Agent second = Active(NewVersion(first, "1.1.0"));
  Ok(admin, "PATCH", "/admin/providers/" + provider.id, {{"name", "Renamed Platform"}});
  ExpectLander("deprecated", first, "Deprecated", "Renamed Platform");
  Revoke(first);
  ExpectLander("revoked", first, "Revoked", "Reason: Decommissioned");
  Fire(second, ra::Event::kIntegrityFailed);
  ExpectLander("suspended", second, "Suspended", "Do not trust");
  Fire(second, ra::Event::kIntegrityRestored);
  Advance(80 * 24h);
  ExpectLander("expiring", second, "Expiring soon", "9 days left");
  Advance(10 * 24h);
  ExpectLander("expired", second, "Expired", "Do not trust");

  browser->Open(public_url + "/registration/" + NewUuid());
  EXPECT_EQ(browser->Text("#verdict .label"), "Not found");
  ExpectReadable("not-found");
}

TEST_F(Pages, TheLanderSaysWhatWasNotChecked) {
  Ok(admin, "PATCH", "/admin/providers/" + provider.id, {{"organization", "waived"}});
  const Agent agent = Active(NewAgent("unsigned.test"));
  ExpectLander("unvalidated", agent, "Verified", "Not covered: Organization, DNSSEC\n");

  // The profile of an agent that came without a card, sealed by the next two events.
  Sql(R"(UPDATE ra_registrations SET profile = profile::jsonb || '{"card_hash":"","card_url":""}')");
  Fire(agent, ra::Event::kIntegrityFailed);
  Fire(agent, ra::Event::kIntegrityRestored);
  ExpectLander("no-card", agent, "Verified", "No card was registered");
}

TEST_F(Pages, MarkupShowsAsText) {
  const std::string markup =
      "</bdi>\"'><img src=x id=evil><script>{{root}}</script>&amp; \u00e9\U0001F600";
  Agent agent = NewAgent();
  agent.request["agent_card_payload"].update(
      {{"name", "1" + markup}, {"description", "2" + markup + std::string(200, 'w')}});
  Ok(admin, "PATCH", "/admin/providers/" + provider.id, {{"name", "3" + markup}});
  Activate(agent);
  ExpectLander("markup", agent, "Verified", "2" + markup);
  for (const std::string& url :
       {UrlOf(agent), UrlOf(agent) + "/audit", public_url + "/?q=" + agent.host}) {
    browser->Open(url);
    EXPECT_THAT(browser->Text("main"), AllOf(HasSubstr("1" + markup), HasSubstr("3" + markup)));
    EXPECT_EQ(browser->Evaluate("document.querySelectorAll('#evil, body script').length"), 0);
  }
  browser->Open(public_url + "/?q=" + PercentEncode(markup));
  EXPECT_EQ(browser->Evaluate("document.getElementById('q').value"), markup);
  EXPECT_EQ(browser->Evaluate("document.querySelectorAll('#evil, body script').length"), 0);
  ExpectReadable("bad-search");
  browser->Open(UrlOf(agent) + "/badge.svg");
  EXPECT_EQ(browser->Evaluate("document.querySelectorAll('parsererror, img, script').length"), 0);
  EXPECT_EQ(browser->Evaluate("document.title"), "ans://v1.0.0." + agent.host + ": Verified");
}

TEST_F(Pages, TheAuditViewerProvesEveryEventAcrossAKeyRotation) {
  const Agent first = Active(NewAgent());
  browser->Open(UrlOf(first));  // the browser now has the old keys in its cache
  Ok(admin, "POST", "/admin/log/rotate-key", Json::object());
  const Agent second = Active(NewVersion(first, "2.0.0"));
  Revoke(first);
  browser->Open(UrlOf(first) + "/audit");
  EXPECT_EQ(
      browser->Evaluate("[...document.querySelectorAll('h3')].map(h => h.firstChild.data.trim())"),
      Json({"Revoked", "Deprecated", "Registered"}));
  EXPECT_EQ(browser->Evaluate("document.querySelectorAll('[data-outcome=verified]').length"), 3);
  EXPECT_EQ(browser->Evaluate("[...document.querySelectorAll('.rows a')].map(a => a.href)"),
            Json::array({UrlOf(second)}));
  EXPECT_EQ(browser->Errors(), "");
  browser->Evaluate("document.querySelector('details').open = true");
  ExpectReadable("audit");
  browser->Open(public_url);
  EXPECT_THAT(browser->Text(".rows"), AllOf(HasSubstr("Log key rotated"), HasSubstr(first.host)));
  ExpectReadable("front");
}

TEST_F(Pages, WithoutJavaScriptAgentsAreFoundAndNoCheckIsClaimed) {
  const Agent agent = Active(NewAgent());
  for (const std::string& query :
       {agent.name(), "ANS://v1.0.0." + agent.host, " " + agent.host + ". "}) {
    browser->OpenWithoutScripts(public_url);
    EXPECT_EQ(browser->Text("#size"), Public("/v1/log/sth")["data"]["tree_size"].dump());
    browser->Search(query);
    EXPECT_EQ(browser->Evaluate("document.querySelector('.rows a').href"), UrlOf(agent)) << query;
  }
  ExpectReadable("search");
  browser->OpenWithoutScripts(UrlOf(agent));
  EXPECT_EQ(browser->Text("#verdict .label"), "Verified");
  EXPECT_THAT(browser->Text(".outcome"), StartsWith("Not checked"));
  ExpectReadable("no-script");
}

TEST_F(Pages, AVisitorFindsAnAgentByWhatItDoes) {
  Agent agent = NewAgent();
  agent.request["agent_card_payload"].update(
      {{"name", "Café <b>Voyage</b>"}, {"description", "Plans travel, unlike rival.knot.test."}});
  Activate(agent);
  Active(NewAgent());
  ASSERT_TRUE(Eventually([&] { return Get(public_url + "/?q=travel").body.contains(agent.id); }));
  for (const char* words : {"travel", "CAFE voyage", "rival.knot.test"}) {
    browser->OpenWithoutScripts(public_url);
    browser->Search(words);
    EXPECT_EQ(browser->Evaluate("[...document.querySelectorAll('.matches a')].map(a => a.href)"),
              Json::array({UrlOf(agent)}));
    EXPECT_THAT(browser->Text(".matches"),
                AllOf(HasSubstr("Café <b>Voyage</b>"), HasSubstr("Plans")));
  }
  EXPECT_THAT(browser->Text(".note"), HasSubstr("No agent is registered at rival.knot.test"));
  ExpectReadable("matches");

  browser->Open(UrlOf(agent));
  EXPECT_EQ(browser->Text(".endpoint"), "wss://" + agent.host + "/a2a");
  EXPECT_EQ(browser->Text("#card"), agent.request.value("agent_card_url", ""));
  EXPECT_EQ(
      browser->Text("#snippet"),
      fmt::format(R"(<a href="{0}"><img src="{0}/badge.svg" alt="ANS status"></a>)", UrlOf(agent)));

  Revoke(agent);
  EXPECT_TRUE(Eventually([&] { return !Get(public_url + "/?q=travel").body.contains(agent.id); }));
  browser->Open(public_url + "/?q=travel");
  EXPECT_THAT(browser->Text(".note"), HasSubstr("No agent in force"));
  EXPECT_EQ(browser->Errors(), "");
}

TEST_F(Pages, TheHistorySaysWhyAnEntryRepeats) {
  const Agent agent = Active(NewAgent());
  Ok(provider, "POST", "/renew",
     {{"ans_name", agent.name()}, {"identity_certificate_csr", NewCsr(NewKey(), agent.host)}});
  Await(agent);
  const std::string key = Badge(agent)["attestation"]["producer_key_id"];
  browser->Open(UrlOf(agent) + "/audit?limit=1");
  EXPECT_EQ(browser->Text(".why"), "It has a new identity certificate.");
  Ok(admin, "DELETE", "/admin/log/producer-keys/" + key + "?reason=KEY_COMPROMISE");
  Ok(admin, "POST", "/admin/reseal");
  ASSERT_TRUE(Eventually([&] { return LoggedStates(agent).size() == 3; }));
  browser->Open(UrlOf(agent) + "/audit");
  EXPECT_THAT(browser->Text(".why"), StartsWith("Sealed again: the key that signed"));
  EXPECT_EQ(browser->Evaluate("document.querySelectorAll('.why').length"), 2);
}

TEST(Screenshots, AreTakenByTheManualsCommand) {
  if (!Browser::Installed()) GTEST_SKIP() << "chromium and chromedriver are not installed";
  const TempDir dir;
  const std::string command =
      Replaced(Replaced(Commands("pages.md"), "/tmp/shots", R"("$0")"), "build/bin", R"("$1")");
  Output({"env", "GTEST_FILTER=Pages.WithoutJavaScript*", "sh", "-c", command, dir.path() / "shots",
          BinaryDir()});
  for (const char* name : {"search-dark.png", "search-light.png"}) {
    EXPECT_THAT(Must(ReadFile(dir.path() / "shots" / name)), StartsWith("\x89PNG")) << name;
  }
}

// The registry below /ans, behind a proxy that can alter what passes through it.
class ProxiedPages : public Pages {
 protected:
  ProxiedPages() : Pages([](cmd::Config& config) { config.ra.public_url += "/ans"; }) {
    http::Router router;
    router.Get("/ans/{rest...}", [this](const http::Request& request) {
      http::Response answer =
          Get(public_url + request.target.substr(4), request.headers.Get("Accept").value_or(""));
      const std::lock_guard lock(mutex_);
      if (const auto at = answer.body.find(from_); !from_.empty() && at != std::string::npos) {
        answer.body.replace(at, from_.size(), to_);
      }
      return http::BodyResponse(answer.headers.Get("Content-Type").value_or(""), answer.body,
                                answer.status);
    });
    proxy_ = Must(http::Server::Start({}, router));
    base_ = "http://127.0.0.1:" + std::to_string(proxy_->port()) + "/ans";
  }

  // Replaces the first `from` in every answer.
  void Alter(const std::string& from, const std::string& to) {
    const std::lock_guard lock(mutex_);
    from_ = from;
    to_ = to;
  }

  std::string base_;

 private:
  std::mutex mutex_;
  std::string from_;
  std::string to_;
  std::unique_ptr<http::Server> proxy_;
};

TEST_F(ProxiedPages, EverythingStaysBelowThePathOfThePublicUrl) {
  const std::string lander = base_ + "/registration/" + Active(NewAgent()).id;
  for (const std::string& url : {base_ + "/?q=", lander + "/audit", lander}) {
    browser->Open(url);
    const Json links = browser->Evaluate(
        "[...document.querySelectorAll('[href], [src], form')].map(e => e.href ?? e.src ?? "
        "e.action)");
    for (const Json& link : links) EXPECT_THAT(link.get<std::string>(), StartsWith(base_ + "/"));
    EXPECT_EQ(browser->Errors(), "") << url;
  }
  EXPECT_THAT(browser->Text(".outcome"), StartsWith(kChecked));
}

TEST_F(ProxiedPages, ATamperedProofIsReportedAsFailed) {
  const Agent agent = Active(NewAgent());
  Active(NewAgent());
  const Json proof = Badge(agent)["current_proof"];
  const std::string lander = base_ + "/registration/" + agent.id;
  const std::string zeros = "sha256:" + std::string(64, '0');
  const struct {
    std::string from, to, problem;
  } cases[] = {
      {"AGENT_REGISTERED", "AGENT_RENEWED", "do not lead to the signed root"},
      {proof["path"][0], zeros, "do not lead to the signed root"},
      {"path&quot;:[", "path&quot;:[&quot;" + zeros + "&quot;,", "the path is too long"},
      {"leaf_index&quot;:", "leaf_index&quot;:9", "outside the log"},
      {"batch_id&quot;:", "batch_id&quot;:9", "signature on the tree head is wrong"},
      {"dnssec_status&quot;:&quot;", "dnssec_status&quot;:&quot;x", "on the badge is wrong"},
      {"exp&quot;:", "exp&quot;:9", "signature on the status is wrong"},
      {"data-status=\"VERIFIED", "data-status=\"DEPRECATED", "not the one shown"},
      {"data-agent=\"", "data-agent=\"0", "another agent's"},
      {R"("purpose":"log")", R"("purpose":"badge")", "not signed by a log key"},
  };
  for (const auto& [from, to, problem] : cases) {
    Alter(from, to);
    browser->Open(lander);
    EXPECT_THAT(browser->Text("main"),
                AllOf(StartsWith("Proof failed"), HasSubstr(problem), Not(HasSubstr("Verified"))))
        << from;
  }
  ExpectReadable("failed");
  Alter(cases[0].from, cases[0].to);
  browser->Open(lander + "/audit");
  EXPECT_THAT(browser->Text(".outcome"), StartsWith("Proof failed"));

  Alter(R"("keys")", R"("none")");
  browser->Open(lander);
  EXPECT_EQ(browser->Text(".outcome"), "Not checked. The log's keys could not be fetched.");

  Alter("", "");
  clock.Advance(-1h);  // as when an old page is served again
  browser->Open(lander);
  EXPECT_THAT(browser->Text(".outcome"), HasSubstr("out of date"));
}

TEST_F(Pages, EachListenersReferenceShowsEveryOperationAndLoadsNothingFromElsewhere) {
  for (const auto& [name, url] :
       std::map<std::string, std::string>{{"api", api_url},
                                          {"public", public_url},
                                          {"internal", environment["ANS_INTERNAL_URL"]}}) {
    std::size_t operations = 0;
    const Json description = Ok({}, "GET", url + "/openapi.json");
    for (const Json& methods : description["paths"]) operations += methods.size();
    browser->Open(url + "/docs");
    EXPECT_EQ(browser->Evaluate("document.querySelectorAll('.operation').length"), operations);
    EXPECT_EQ(browser->Evaluate("[...document.links].map(link => link.hash.slice(1))"
                                ".filter(id => id && !document.getElementById(id))"),
              Json::array());
    EXPECT_THAT(browser->Evaluate("performance.getEntriesByType('resource').map(one => one.name)")
                    .get<std::vector<std::string>>(),
                AllOf(Not(SizeIs(0)), testing::Each(StartsWith(url + "/assets/"))));
    EXPECT_EQ(browser->Errors(), "");
    // The longest is left shut, or it would be too tall for a picture.
    if (name == "api") continue;
    browser->Evaluate("document.querySelectorAll('details').forEach(one => one.open = true)");
    ExpectReadable("reference-" + name);
  }
}

}  // namespace
}  // namespace ans::test
