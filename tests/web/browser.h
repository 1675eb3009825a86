#pragma once
#include <string>

#include "base/async/fiber.h"
#include "base/http/client.h"
#include "tests/support/files.h"

namespace ans::test {

// Headless Chromium, driven through ChromeDriver.
class Browser {
 public:
  static bool Installed();

  Browser();
  ~Browser();

  // Loads a page, and waits until its script has judged every proof on it.
  void Open(const std::string& url);
  // Loads a page with its scripts switched off.
  void OpenWithoutScripts(const std::string& url);
  // Types into the search field and presses Enter.
  void Search(const std::string& text);

  Json Evaluate(const std::string& expression);
  // What a visitor can read of the first match.
  std::string Text(const std::string& selector);
  // The errors in the console since the last call, such as breaches of the security policy.
  std::string Errors();

  void Emulate(int width, const std::string& color_scheme);
  // The whole page, as PNG.
  std::string Screenshot();

 private:
  Json Post(const std::string& path, const Json& body);
  Json DevTools(const std::string& method, const Json& parameters);

  TempDir profile_;
  http::Client client_;
  std::string url_;
  async::Group driver_;
};

}  // namespace ans::test
