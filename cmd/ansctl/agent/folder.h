#pragma once
#include <filesystem>
#include <map>
#include <optional>
#include <string>

#include "base/json/json.h"
#include "base/os/file.h"
#include "certs/signer.h"

namespace ans::cmd {

inline constexpr const char* kIdentityKeyFile = "identity.key";
inline constexpr const char* kIdentityChainFile = "identity.pem";
inline constexpr const char* kServerKeyFile = "server.key";
inline constexpr const char* kServerChainFile = "server.pem";
inline constexpr const char* kRegistrationFile = "registration.json";

// Of a registration.json; empty if it has none.
std::string CardUrlIn(const Json& registration);

// The folder that holds one agent's files. Each is a link into `.current`, itself a link to a
// folder of real files, so that one rename swaps keys and certificates together.
class AgentFolder {
 public:
  explicit AgentFolder(std::filesystem::path path) : path_(std::move(path)) {}

  // Makes the folder if need be, and keeps other ansctl runs out for as long as this lives.
  Status Lock();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] bool Has(const std::string& name) const;
  Result<Json> Registration() const;
  Result<std::string> RegistrationId() const;
  Result<certs::PrivateKey> Key(const std::string& name) const;

  // Replaces these files at one stroke, and keeps the others. Nobody's access to any changes.
  Status Write(std::map<std::string, std::string> files) const;
  // Fails now if Write could not keep someone's access.
  Status CheckAccessCanBeKept() const;

  // Of the keys and certificates, which are what the agent's program reads.
  [[nodiscard]] std::string Digest() const;
  // From now on, a Write that changes them leaves a mark, which outlasts this process.
  void MarkChanges() { mark_changes_ = true; }
  [[nodiscard]] bool Marked() const;
  void ClearMark() const;

  // A request with its new keys, saved before it is sent so that an interrupted run loses neither.
  // Null if there is none.
  Result<Json> Pending() const;
  Status SavePending(const Json& pending) const;
  void DropPending() const;

 private:
  Result<std::string> NewGeneration(const std::map<std::string, std::string>& files) const;
  void GiveToOwner(const char* name) const;
  Status Publish(const std::map<std::string, std::string>& files) const;
  Status Link(const std::string& name, const std::filesystem::path& target) const;

  std::filesystem::path path_;
  Descriptor lock_;
  bool mark_changes_ = false;
};

}  // namespace ans::cmd
