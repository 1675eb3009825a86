#pragma once
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "ca/bundle/federation.h"

// A trust file is PEM roots. Comment lines at its end hold the signed document that they came
// from, so that one rename changes both.
namespace ans::cmd {

struct TrustState {
  std::string url;       // of the document; empty if it was given as a file
  std::string document;  // the bundle, or the federation's list
  std::optional<certs::PublicKey> federation_key;
};

std::string FormatTrustFile(const std::vector<certs::Certificate>& roots, const TrustState& state);

// Errors name the path. A missing file is kNotFound; one with no state has the code NOT_INSTALLED.
Result<TrustState> ReadTrustState(const std::filesystem::path& file);

// The list in a file that `ansctl trust install --federation-key` wrote, unless it has expired.
Result<ca::FederationList> ReadInstalledFederation(const std::filesystem::path& file, Time now);

}  // namespace ans::cmd
