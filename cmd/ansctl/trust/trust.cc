#include "cmd/ansctl/trust/trust.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/http/url.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/bundle/bundle.h"
#include "cmd/ansctl/api.h"
#include "cmd/ansctl/trust/trust_file.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

namespace fs = std::filesystem;

// The file to replace, locked so that a slow run cannot undo a later one.
struct TrustTarget {
  fs::path path;
  Descriptor lock;
};

Result<TrustTarget> LockTrustTarget(const Arguments& arguments) {
  std::error_code failed;
  // A link stays a link.
  const fs::path path = fs::weakly_canonical(arguments.Text("--out"), failed);
  if (failed) return Invalid("--out: " + failed.message());
  if (!path.has_filename() || fs::is_directory(path, failed))
    return Invalid("--out: names no file");
  const fs::path lock = path.parent_path() / ("." + path.filename().string() + ".lock");
  return TrustTarget{path, ANS_TRY(In("--out", LockFile(lock, 60s)))};
}

// A registry's public URL stands for its bundle's.
Result<std::string> DocumentUrl(std::string url, bool federation) {
  ANS_TRY(In("--url", http::Url::Parse(url)));
  if (federation || url.ends_with(".json")) return url;
  while (url.ends_with('/')) url.pop_back();
  return url + "/pki/bundle.json";
}

// Plain HTTP will do: the signature is what is trusted.
Result<std::string> FetchSigned(const Arguments& arguments, const std::string& url) {
  http::Client client(ANS_TRY(ClientOptionsOf(arguments)));
  const http::Response response = ANS_TRY(client.Send({.url = url}));
  if (response.status != 200) return In(url, Result<std::string>(Failure(http::ErrorOf(response))));
  return response.body;
}

Status TakeOffer(const Arguments& arguments, TrustState& state) {
  if (arguments.Has("--url"))
    state.url = ANS_TRY(DocumentUrl(arguments.Text("--url"), state.federation_key.has_value()));
  if (!arguments.Has("--from") && state.url.empty()) return Invalid("give --url or --from");
  const std::string bytes = ANS_TRY(arguments.Has("--from") ? arguments.File("--from")
                                                            : FetchSigned(arguments, state.url));
  state.document = ANS_TRY(In("the signed document", DecodeText(bytes)));
  return {};
}

// `pin` counts only if nothing is held.
Result<ca::TrustBundle> VerifyOffer(const TrustState& offer, std::optional<std::string_view> held,
                                    const std::string& pin) {
  const Time now = SystemClock().Now();
  if (!offer.federation_key) {
    return held ? ca::VerifyNextBundle(offer.document, *held, now)
                : ca::VerifyFirstBundle(offer.document, pin, now);
  }
  const ca::FederationList list =
      ANS_TRY(ca::VerifyFederationList(offer.document, *offer.federation_key, held, now));
  ca::TrustBundle all{list.edition, {}};
  for (const ca::Registrar& registrar : list.registrars)
    all.roots.insert(all.roots.end(), registrar.roots.begin(), registrar.roots.end());
  return all;
}

Result<int> SaveTrust(const Arguments& arguments, const fs::path& path, const TrustState& state,
                      const ca::TrustBundle& bundle) {
  const std::string text = FormatTrustFile(bundle.roots, state);
  const Result<std::string> before = ReadFile(path);
  const bool changed = before.value_or("") != text;
  if (changed) {
    ANS_TRY(In("--out", WriteFileLike(path, path, text)));
  }
  Json roots = Json::array();
  for (const certs::Certificate& root : bundle.roots) {
    roots.push_back({{"fingerprint", FormatDigest(root.fingerprint())},
                     {"not_after", FormatTime(root.not_after())}});
  }
  return PrintResult(arguments, {{"changed", changed},
                                 {"number", bundle.edition.number},
                                 {"expires_at", FormatTime(bundle.edition.expires_at)},
                                 {"roots", roots}});
}

Result<int> InstallTrust(const Arguments& arguments) {
  if (arguments.Has("--pin") == arguments.Has("--federation-key"))
    return Invalid("give either --pin or --federation-key");
  TrustState offer;
  if (arguments.Has("--pin")) {
    ANS_TRY(ca::ParsePin(arguments.Text("--pin")));
  } else {
    offer.federation_key = ANS_TRY(In(
        "--federation-key", certs::PublicKey::Parse(ANS_TRY(arguments.File("--federation-key")))));
  }
  const TrustTarget target = ANS_TRY(LockTrustTarget(arguments));
  ANS_TRY(TakeOffer(arguments, offer));
  const ca::TrustBundle bundle = ANS_TRY(VerifyOffer(offer, std::nullopt, arguments.Text("--pin")));

  // Installing again must be no way round the checks of an update.
  if (!ReadFile(target.path).value_or("").empty() && !arguments.Has("--force")) {
    constexpr std::string_view kRefusal = "--out: is replaced only with --force";
    const TrustState held = ANS_TRY(In(kRefusal, ReadTrustState(target.path)));
    if (held.federation_key != offer.federation_key)
      return Conflict(std::string(kRefusal) + ": it follows another signer");
    ANS_TRY(In(kRefusal, VerifyOffer(offer, held.document, "")));
  }
  return SaveTrust(arguments, target.path, offer, bundle);
}

Result<int> UpdateTrust(const Arguments& arguments) {
  const TrustTarget target = ANS_TRY(LockTrustTarget(arguments));
  const TrustState held = ANS_TRY(In("--out", ReadTrustState(target.path)));
  TrustState offer = held;
  const std::string kept = target.path.string() + " stays as it was";
  ANS_TRY(In(kept, TakeOffer(arguments, offer)));
  return SaveTrust(arguments, target.path, offer,
                   ANS_TRY(In(kept, VerifyOffer(offer, held.document, ""))));
}

}  // namespace

Command TrustCommands() {
  const Option out{"--out", "FILE", "The PEM file of roots", true, "ANS_TRUST_FILE"};
  const Option from{"--from", "FILE", "Read the signed document from this file instead"};
  return {
      .name = "trust",
      .summary = "Keep a file of the roots that a registry, or a federation, vouches for",
      .subcommands = {
          {"install",
           "Write the file for the first time",
           "ansctl trust install --url https://ans.example.com --pin sha256:... --out roots.pem",
           {{"--url", "URL", "The registry's public URL, or the address of a federation's list"},
            {"--pin", "FINGERPRINT", "What `ansctl admin ca status` shows, or showed earlier"},
            {"--federation-key", "FILE", "A federation's public key, instead of a pin"},
            out,
            from,
            {"--force", "", "Replace a file that holds something else, or something newer"},
            CaFileOption()},
           InstallTrust},
          {"update",
           "Bring the file up to date. On any failure it stays as it was",
           "ansctl trust update --out roots.pem",
           {out, {"--url", "URL", "A new address, to use from now on"}, from, CaFileOption()},
           UpdateTrust},
          SignFederationCommand(),
      }};
}

}  // namespace ans::cmd
