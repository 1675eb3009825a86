#include "cmd/ansctl/trust/trust_file.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/chain.h"

namespace ans::cmd {
namespace {

constexpr std::string_view kTrustFormat = "ans-trust-file/1";
// Comments rather than a PEM block, since some readers refuse blocks that they do not know.
constexpr std::string_view kStatePrefix = "# ans-state ";
constexpr std::size_t kStateWidth = 64;

Result<TrustState> DecodeTrustState(const std::string& encoded) {
  const Json json = ANS_TRY(ParseJson(ANS_TRY(FromBase64(encoded))));
  const Fields fields = ANS_TRY(Fields::Of(json));
  if (ANS_TRY(fields.String("format")) != kTrustFormat)
    return fields.Refuse("format", "is unknown");
  TrustState state;
  state.url = ANS_TRY(fields.String("url"));
  state.document = ANS_TRY(fields.String("document"));
  if (const Json* key = fields.Find("federation_key"))
    state.federation_key = ANS_TRY(certs::PublicKey::FromJwk(*key));
  return state;
}

}  // namespace

std::string FormatTrustFile(const std::vector<certs::Certificate>& roots, const TrustState& state) {
  Json json{{"format", kTrustFormat}, {"url", state.url}, {"document", state.document}};
  if (state.federation_key) json["federation_key"] = state.federation_key->jwk();
  const std::string encoded = Base64(DumpJson(json));
  std::string text =
      certs::ChainPem(roots) + "# Kept by `ansctl trust update`, which needs the lines below.\n";
  for (std::size_t start = 0; start < encoded.size(); start += kStateWidth)
    text += fmt::format("{}{}\n", kStatePrefix, encoded.substr(start, kStateWidth));
  return text;
}

Result<TrustState> ReadTrustState(const std::filesystem::path& file) {
  std::string encoded;
  for (const std::string& line : Split(ANS_TRY(ReadTextFile(file)), '\n')) {
    const std::string_view text = Trim(line);
    if (text.starts_with(kStatePrefix)) encoded += Trim(text.substr(kStatePrefix.size()));
  }
  if (encoded.empty()) {
    return Fail(ErrorKind::kInvalid, "NOT_INSTALLED",
                file.string() + " was not written by `ansctl trust install`");
  }
  return In(file.string() + ": its state is damaged", DecodeTrustState(encoded));
}

Result<ca::FederationList> ReadInstalledFederation(const std::filesystem::path& file, Time now) {
  const TrustState state = ANS_TRY(ReadTrustState(file));
  if (!state.federation_key)
    return Invalid(file.string() + " holds one registry's roots, not a federation's list");
  return In(file.string(),
            ca::VerifyFederationList(state.document, *state.federation_key, std::nullopt, now));
}

}  // namespace ans::cmd
