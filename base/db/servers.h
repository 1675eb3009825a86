#pragma once
#include <atomic>
#include <string>
#include <string_view>
#include <vector>

// libpq can choose among a URL's hosts itself, but it would wait for a frozen one every time, and
// not say what is wrong with the others. Only this folder includes it.
namespace ans::db {

// The servers that one URL names.
struct Servers {
  // The same object for the same URL, until the process ends. Throws Fault for a malformed one.
  static Servers& Of(const std::string& url);

  std::vector<std::string> settings;  // a connection string for each, in the order to try them
  bool primary_only = false;
  // Of a primary-only URL: the server that was last found fit, which is tried first.
  std::atomic<std::size_t> current = 0;
};

// " keyword='value'". In a connection string, the last of a keyword counts.
std::string Setting(std::string_view keyword, std::string_view value);

}  // namespace ans::db
