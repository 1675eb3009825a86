#include "tests/web/browser.h"

#include <unistd.h>

#include <nlohmann/json.hpp>

#include "base/http/server.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"

namespace ans::test {

bool Browser::Installed() {
  return Exec({"sh", "-c", "command -v chromium && command -v chromedriver"}).exit_code == 0;
}

Browser::Browser() {
  const std::string port = std::to_string(Must(http::Server::Start({}, {}))->port());
  url_ = "http://127.0.0.1:" + port;
  driver_.Spawn(
      [port] { (void)RunProcess({.argv = {"chromedriver", "--port=" + port}, .timeout = 20min}); });
  if (!Eventually([&] { return client_.Send({.url = url_ + "/status"}).has_value(); })) {
    throw std::runtime_error("chromedriver did not start");
  }
  Json flags{"--headless",
             "--disable-gpu",
             "--disable-quic",
             "--no-first-run",
             "--disable-background-networking",
             "--disable-component-update",
             "--disable-sync",
             "--hide-scrollbars",
             "--no-proxy-server",
             "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
             "--user-data-dir=" + profile_.path().string()};
  if (geteuid() == 0) flags.push_back("--no-sandbox");  // it will not start as root otherwise
  Json request;
  Json& wanted = request["capabilities"]["alwaysMatch"];
  wanted["goog:chromeOptions"] = {{"binary", Trim(Output({"sh", "-c", "command -v chromium"}))},
                                  {"args", flags}};
  wanted["goog:loggingPrefs"]["browser"] = "SEVERE";
  url_ += "/session/" + Post("/session", request)["sessionId"].get<std::string>();
}

Browser::~Browser() { (void)client_.Send({.method = "DELETE", .url = url_}); }

Json Browser::Post(const std::string& path, const Json& body) {
  const http::Response response = Must(
      client_.Send({.method = "POST", .url = url_ + path, .body = body.dump(), .timeout = 2min}));
  if (response.status != 200) throw std::runtime_error(path + ": " + response.body);
  return Json::parse(response.body)["value"];
}

Json Browser::DevTools(const std::string& method, const Json& parameters) {
  return Post("/goog/cdp/execute", {{"cmd", method}, {"params", parameters}});
}

void Browser::Open(const std::string& url) {
  DevTools("Emulation.setScriptExecutionDisabled", {{"value", false}});
  Post("/url", {{"url", url}});
  EXPECT_TRUE(Eventually([&] {
    return Evaluate("document.querySelector('.proof:not([data-outcome])') === null") == true;
  })) << url;
}

void Browser::OpenWithoutScripts(const std::string& url) {
  DevTools("Emulation.setScriptExecutionDisabled", {{"value", true}});
  Post("/url", {{"url", url}});
}

void Browser::Search(const std::string& text) {
  const Json field = Post("/element", {{"using", "css selector"}, {"value", "#q"}});
  Post("/element/" + field.front().get<std::string>() + "/value", {{"text", text + "\uE007"}});
  EXPECT_TRUE(Eventually([&] {
    return Evaluate("location.search !== '' && document.readyState === 'complete'") == true;
  }));
}

Json Browser::Evaluate(const std::string& expression) {
  return Post("/execute/sync", {{"script", "return " + expression}, {"args", Json::array()}});
}

std::string Browser::Text(const std::string& selector) {
  return Evaluate("document.querySelector(" + Json(selector).dump() + ").innerText");
}

std::string Browser::Errors() {
  std::string errors;
  for (const Json& line : Post("/se/log", {{"type", "browser"}}))
    errors += line.value("message", "");
  return errors;
}

void Browser::Emulate(int width, const std::string& color_scheme) {
  DevTools("Emulation.setDeviceMetricsOverride",
           {{"width", width}, {"height", 400}, {"deviceScaleFactor", 1}, {"mobile", false}});
  const Json feature{{"name", "prefers-color-scheme"}, {"value", color_scheme}};
  DevTools("Emulation.setEmulatedMedia", {{"features", Json::array({feature})}});
}

std::string Browser::Screenshot() {
  const Json clip = Evaluate(
      "({x: 0, y: 0, width: innerWidth, height: document.documentElement.scrollHeight, scale: 1})");
  const Json shot =
      DevTools("Page.captureScreenshot", {{"clip", clip}, {"captureBeyondViewport", true}});
  return Must(FromBase64(shot["data"].get<std::string>()));
}

}  // namespace ans::test
