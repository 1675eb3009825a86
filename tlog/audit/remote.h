#pragma once
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "base/http/client.h"
#include "tlog/proof/head.h"
#include "tlog/proof/keys.h"

namespace ans::tlog {

// A log's public routes. Errors name the URL.
class Remote {
 public:
  Remote(http::Client& client, std::string_view url);

  [[nodiscard]] http::Call CallTo(std::string_view target) const;
  // Any status but 200 is an error.
  Result<std::string> Get(std::string_view target) const;
  Result<Json> GetJson(std::string_view target) const;
  // Without a pin, trusts the log's first key.
  Result<KeySet> Keys(std::string_view pin) const;

 private:
  http::Client& client_;
  std::string url_;
};

// What an auditor remembers of one log.
struct AuditState {
  std::string pin;
  std::optional<TreeHead> head;
  std::optional<std::int64_t> after;

  // Empty if there is no such file; and an empty path is never written.
  static Result<AuditState> Load(const std::filesystem::path& path);
  Status Save(const std::filesystem::path& path) const;
};

}  // namespace ans::tlog
