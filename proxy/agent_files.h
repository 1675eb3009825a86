#pragma once
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/async/fiber.h"
#include "verify/tls.h"

namespace ans::proxy {

// What a proxy needs of an agent's folder.
struct AgentFiles {
  std::optional<verify::Credentials> credentials;
  std::string id;
  std::string host;
  std::string badge_url;
  std::vector<std::string> documents;  // the paths and queries of its card and schemas on `host`
  std::vector<int> ports;              // 443, and those of its endpoints
};

// Reads a folder, and again whenever its files change. The last good ones stay in use.
class FolderWatch {
 public:
  // Gets each new set of files, and may wait. If it fails, it gets them again a little later.
  using Take = std::function<Status(const AgentFiles&)>;

  // `kind` is "identity", "server", or empty for no credentials. Returns once `take` has the first.
  Status Start(std::filesystem::path dir, std::string kind, Take take);

 private:
  Status Look();

  std::filesystem::path dir_;
  std::string kind_;
  Take take_;
  std::string taken_;
  async::Group fiber_;
};

}  // namespace ans::proxy
