#include <fstream>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "certs/platform/agent_key.h"
#include "certs/platform/documents.h"
#include "cmd/ansctl/trust/trust_file.h"
#include "identity/cards/content.h"
#include "monitor/progress.h"
#include "tests/fuzz/targets/families.h"
#include "tests/fuzz/targets/promises.h"
#include "tests/fuzz/targets/specimens.h"
#include "tests/support/files.h"
#include "tlog/audit/remote.h"
#include "verify/cards/capabilities.h"
#include "verify/cards/card_folder.h"
#include "verify/checks/pins.h"

namespace ans::fuzz {
namespace {

const certs::PlatformSigner& PlatformKey() {
  static const certs::PlatformSigner kKey{"k", std::make_shared<certs::PrivateKey>(EdKey('1'))};
  return kKey;
}

certs::CertTerms Terms() { return {"one", Moment(), Moment() + 1h}; }

// What concerns an agent that is known by its key.
bool Cards(Input input) {
  const Json json = ParseJson(input).value_or(nullptr);
  if (!json.is_object()) return RoundTrips(input, certs::ParseAgentKey, certs::FormatAgentKey);
  const certs::PublicKey& key = PlatformKey().signer->public_key();
  auto profile = identity::CompleteProfile(json);
  if (profile) {
    profile->update({{"name", "A"}, {"persona", nullptr}});
    const std::string view = identity::PromptView(*profile, 300);
    Promise(IsUtf8(view) && !view.contains('\n'), "a prompt view is not one line of text");
  }
  const auto payload = certs::CapabilityPayload(json, certs::UnknownMembers::kRefuse);
  const Json certificate = payload ? Sure(certs::SignCapabilities(PlatformKey(), *payload)) : json;
  const std::string token = Sure(certs::SignCompact(*PlatformKey().signer, {.kid = "k"}, input));
  return AnyOf(profile, identity::CompletePersona(json), verify::ParseTrustStore(json),
               verify::VerifyCapabilities(json, {{key.raw()}}, Moment()),
               verify::VerifyCapabilities(certificate, {{key.raw()}}, Moment()),
               certs::VerifyCertified({{"k", key}}, json),
               certs::VerifyCredential(token, {{"k", key}}, "one", Moment()),
               json.contains("keys") && certs::ParsePlatformKeys(json));
}

std::vector<std::string> CardSeeds() {
  const certs::PublicKey key = EdKey('2').public_key();
  Json grant = Json::parse(R"({"identity": {"agent_name": "a", "ship_id": "one", "issuer": "one",
      "issued_at": "2026-01-01T00:00:00Z", "valid_until": "2028-01-01T00:00:00Z", "model": "m"},
    "capabilities": {"tools": [{"name": "t", "description": "d"}], "mcp_servers": ["s"]},
    "declaration": {"forbidden": ["f"]}})");
  grant["identity"]["public_key"] = Base64Url(key.raw());
  const std::string token =
      Sure(certs::SignCredential(PlatformKey(), Terms(), {"a", "b", {"c/"}, {"d/"}}));
  return {R"({"bio": "B", "avatar_url": "https://example.test/a.png", "interests": ["i"],
    "personality": {"curious": 0.25}, "autonomous": {"enabled": true, "poll_interval_seconds": 5}})",
          R"({"inspiration": {"reference": "a pirate"}, "voice": {"tone_tags": ["calm"]}})",
          R"({"version": 1, "roots": [{"kind": "agent_cert", "key_id": "k", "label": "a",
    "public_key": "ed25519:)" +
              Base64Url(key.raw()) + R"("}]})",
          certs::FormatAgentKey(key),
          DumpJson(certs::FormatPlatformKeys({{"k", key}})),
          DumpJson(Sure(certs::SignCapabilities(PlatformKey(), grant))),
          DumpJson(Sure(certs::Certify(PlatformKey(), Terms(), {{"kind", "agent_card"}}))),
          Sure(FromBase64Url(Split(token, '.')[1]))};
}

// What ansctl and the library keep between runs, and people then edit.
bool KeptFiles(Input input) {
  static const test::TempDir kFolder;
  // Not through TempDir::Write, which waits for the disk.
  const auto keep = [](const char* name, Input content) {
    std::ofstream(kFolder.path() / name, std::ios::binary) << content;
    return kFolder.path() / name;
  };
  const std::filesystem::path file = keep("certified.json", input);
  Json keys = certs::FormatPlatformKeys({{"k", PlatformKey().signer->public_key()}});
  keys["fetched_at"] = FormatTime(Moment());
  keep("platform-keys.json", input.contains("fetched_at") ? std::string(input) : DumpJson(keys));
  return AnyOf(
      verify::CardFolder(kFolder.path(), "a").Load(Moment()),
      verify::CheckPin(file, {"server a", "", "k"}, verify::PinWrite::kNever, Moment()).passed(),
      RoundTrips(input, monitor::Progress::Parse, &monitor::Progress::Text),
      tlog::AuditState::Load(file), cmd::ReadTrustState(file),
      cmd::ReadTrustState(keep("roots.pem", "# ans-state " + Base64(input))));
}

std::vector<std::string> KeptFileSeeds(const certs::Certificate& root) {
  const auto certified = [](const char* kind, Json document) {
    document.update({{"kind", kind}, {"schema_version", 1}, {"agent_ref", "a"}});
    return Sure(certs::Certify(PlatformKey(), Terms(), std::move(document)));
  };
  const Json card = certified("agent_card", {{"card_version", 1}});
  Json folder = certs::FormatPlatformKeys({{"k", PlatformKey().signer->public_key()}});
  folder.update(
      {{"fetched_at", FormatTime(Moment())},
       {"card", card},
       {"bundle", certified("prompt_bundle", {{"card_hash", certs::CertifiedHash(card)}})}});
  return {DumpJson(folder),
          R"({"format": "ans-pins/1", "pins": [{"subject": "server a", "version": "", "key": "k",
    "since": "2026-01-02T03:04:05Z"}]})",
          DumpJson({{"pin", FormatDigest(Sha256(""))},
                    {"after", 1},
                    {"tree_head", HeadOf(5, Sha256("")).ToJson()}}),
          monitor::Progress{Sha256(""), 1, Moment(), {{"a.test", "leaf"}}}.Text(),
          DumpJson({{"format", "ans-trust-file/1"},
                    {"url", ""},
                    {"document", "{}"},
                    {"federation_key", Key().public_key().jwk()}}),
          cmd::FormatTrustFile({root}, {"https://example.test/bundle.json", "{}"})};
}

}  // namespace

std::vector<Target> CardTargets() {
  return {
      {"cards", Cards, CardSeeds()},
      {"kept_files", KeptFiles, KeptFileSeeds(SelfSigned())},
  };
}

}  // namespace ans::fuzz
